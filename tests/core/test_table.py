import numpy as np
import pytest

from blochfit import _core
from numerics import by_precision, complex_normal, distance
from reference import table as reference


def interpolate(table, positions, rows, dtype):
    out = np.full((rows, table.shape[-1], positions.shape[1]), np.nan, dtype)
    _core.interpolate(table, positions, out)
    return out


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize("sides", [(4,), (9, 5), (4, 7, 5), (5, 4, 6, 4)])
def test_values_and_slopes_agree_with_the_reference(sides, dtype, rng, on_any_threads):
    table = complex_normal(rng, *sides, 3)
    positions = rng.uniform(0, np.array(sides)[:, None] - 1, (len(sides), 263))
    positions[:, :4] = [[-np.inf, 1, side - 2, 1e300] for side in sides]
    truth = np.stack([reference.interpolate(table, each) for each in positions.T], axis=-1)
    for rows in range(1, 2 + len(sides)):
        found = on_any_threads(interpolate, table, positions, rows, dtype)
        assert distance(found, truth[:rows]) < by_precision(dtype, 1e-6, 1e-13)


def test_a_position_that_is_nan_stays_inside_the_table():
    found = interpolate(np.ones((5, 1), complex), np.array([[np.nan]]), 1, complex)
    assert found.item() == pytest.approx(1)


@pytest.mark.parametrize(
    ("table", "positions", "out"),
    [
        ((3, 2), (1, 7), (1, 2, 7)),
        ((5, 2), (2, 7), (1, 2, 7)),
        ((5, 2), (1, 6), (1, 2, 7)),
        ((5, 2), (1, 7), (1, 3, 7)),
        ((5, 2), (1, 7), (3, 2, 7)),
        ((5, 2), (1, 7), (0, 2, 7)),
        ((2,), (0, 7), (1, 2, 7)),
        ((4, 4, 4, 4, 4, 2), (5, 7), (1, 2, 7)),
    ],
)
def test_wrong_shapes_are_refused(table, positions, out):
    with pytest.raises(ValueError):
        _core.interpolate(np.ones(table, complex), np.ones(positions), np.empty(out, complex))
