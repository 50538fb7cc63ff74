import numpy as np
import pytest

import blochfit as bf
from blochfit import simulation


@pytest.mark.parametrize("shape", [(12, 5), (3, 12, 5)])
def test_epi_takes_every_fourth_row_and_moves_on(shape):
    mask = simulation.epi_mask(6, shape, 4)
    assert mask.shape == (6, *shape)
    for frame, found in enumerate(mask):
        truth = np.zeros(shape, bool)
        truth[..., frame % 4 :: 4, :] = True
        np.testing.assert_array_equal(found, truth)


def test_epi_with_a_seed_starts_at_random():
    mask = simulation.epi_mask(40, (12, 5), 4, seed=3)
    first = mask[..., 0].argmax(axis=1)
    assert set(first) == {0, 1, 2, 3}
    assert np.any(first != np.arange(40) % 4)
    assert bf.Cartesian(mask).period == (4, 1)


@pytest.mark.parametrize("shape", [(20, 7), (4, 5, 7)])
@pytest.mark.parametrize("rows", [False, True])
def test_random_masks_have_their_share_in_each_frame(shape, rows):
    mask = simulation.random_mask(5, shape, 0.25, rows=rows, seed=1)
    np.testing.assert_array_equal(mask.reshape(5, -1).sum(axis=1), 35)
    assert np.array_equal(mask.any(axis=-1), mask.all(axis=-1)) == rows
    assert np.any(mask[0] != mask[1])
    np.testing.assert_array_equal(mask, simulation.random_mask(5, shape, 0.25, rows=rows, seed=1))
    assert np.any(mask != simulation.random_mask(5, shape, 0.25, rows=rows, seed=2))


@pytest.mark.parametrize(("spokes", "percent"), [(128, 74.03), (16, 12.09)])
def test_radial_masks_have_the_shares_of_the_paper(spokes, percent):
    assert round(100 * simulation.radial_mask(8, (128, 128), spokes).mean(), 2) == percent


@pytest.mark.parametrize("seed", [None, 4])
def test_radial_masks_turn_about_the_centre(seed):
    mask = simulation.radial_mask(30, (15, 22), 3, seed=seed)
    assert mask[:, 7, 11].all()
    assert np.any(mask[0] != mask[1])
    assert mask.any(axis=0).sum() > 3 * mask[0].sum()


def test_spokes_advance_by_the_golden_angle():
    spokes = (simulation.radial_trajectory(4, (16, 24), 3) / (16, 24)).reshape(12, 48, 2)
    positions = spokes[..., 1] + 1j * spokes[..., 0]
    turns = np.angle(positions[1:] / positions[:-1], deg=True)
    np.testing.assert_allclose(turns, 111.246, atol=1e-3)
    np.testing.assert_allclose(abs(np.diff(positions)), 1 / 48)
    assert 0.48 < abs(positions).max() <= 0.5


@pytest.mark.parametrize("arms", [1, 2, 6, 48])
def test_the_arms_of_a_spiral_together_leave_no_gap(arms):
    trajectory = simulation.spiral_trajectory(arms, (24, 24), arms)
    cells = np.indices((24, 24)).reshape(2, -1).T - 12
    cells = cells[np.linalg.norm(cells, axis=1) < 11]
    gaps = np.linalg.norm(cells[:, None] - trajectory.reshape(-1, 2), axis=2).min(axis=1)
    assert gaps.max() < np.sqrt(0.5)
    assert np.abs(trajectory).max() <= 12


@pytest.mark.parametrize("shape", [(20, 25), (12, 20, 25)])
def test_coil_maps_are_smooth_distinct_and_normalised(shape):
    maps = simulation.coil_maps(5, shape)
    np.testing.assert_allclose(np.linalg.norm(maps, axis=0), np.ones(shape))
    assert np.linalg.matrix_rank(maps.reshape(5, -1), 0.1) == 5
    assert np.abs(np.diff(maps)).max() < 0.2


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (simulation.epi_mask, (0, (8, 8), 2), "frames"),
        (simulation.epi_mask, (4, 8, 2), "shape"),
        (simulation.epi_mask, (4, (8, 8), 0.25), "factor"),
        (simulation.epi_mask, (10**12, (8, 8), 2), "GB"),
        (simulation.random_mask, (4, (8, 8), 25), "share"),
        (simulation.radial_mask, (4, (8, 8), 9), "spokes must be at most 8"),
        (simulation.radial_trajectory, (4, (8, 8, 8), 2), r"shape must be \(ny, nx\)"),
        (simulation.radial_trajectory, (4, (8, 8), 10**12), "GB"),
        (simulation.spiral_trajectory, (4, (8, 8), 0), "arms"),
        (simulation.coil_maps, (0, (8, 8)), "count"),
        (simulation.coil_maps, (10**12, (8, 8)), "GB"),
    ],
)
def test_a_bad_argument_is_named(function, arguments, message):
    with pytest.raises(bf.InputError, match=message):
        function(*arguments)
