import numpy as np
import pytest

from blochfit import _core
from numerics import complex_normal, distance
from reference import fourier

SHAPES = [(1, 1), (1, 9), (6, 1), (7, 10), (16, 16), (40, 33)]


def fine(shape):
    return [max(16, 2 * n) for n in shape]


def to_points(images, radians):
    values = np.full((len(images), len(radians)), np.nan, np.complex64)
    _core.to_points(images, values, radians, fine(images.shape[1:]))
    return values


def to_grid(values, radians, shape):
    images = np.full((len(values), *shape), np.nan, np.complex64)
    _core.to_grid(values, images, radians, fine(shape))
    return images


def points(rng, count):
    """With the ends of the range, and points on a cell's border and just before it."""
    special = np.array([-4, -np.pi, -1e-12, 0, np.pi / 4, np.pi, 4])
    pairs = np.stack(np.meshgrid(special, special), axis=-1).reshape(-1, 2)
    return np.vstack([pairs, rng.uniform(-np.pi, np.pi, (count, 2))])


@pytest.mark.parametrize("batch", [1, 4, 10])
@pytest.mark.parametrize("shape", SHAPES)
def test_both_directions_are_the_direct_sum(shape, batch, isa, rng, on_any_threads):
    radians = points(rng, 1100)
    matrix = fourier.matrix(radians * shape / (2 * np.pi), shape) * np.sqrt(np.prod(shape))
    images = complex_normal(rng, batch, *shape, dtype=np.complex64)
    values = complex_normal(rng, batch, len(radians), dtype=np.complex64)
    flat = images.reshape(batch, -1)
    there = on_any_threads(to_points, images, radians)
    back = on_any_threads(to_grid, values, radians, shape).reshape(batch, -1)
    assert distance(there, flat @ matrix.T) < 2e-5
    assert distance(back, values @ matrix.conj()) < 2e-5
    size = np.linalg.norm(values) * np.linalg.norm(there)
    assert abs(np.vdot(values, there) - np.vdot(back, flat)) < 1e-6 * size


def test_points_beyond_one_sorted_stretch(rng, on_any_threads):
    shape, radians = (3, 40), points(rng, 70_000)
    matrix = fourier.matrix(radians * shape / (2 * np.pi), shape) * np.sqrt(np.prod(shape))
    images = complex_normal(rng, 1, *shape, dtype=np.complex64)
    values = on_any_threads(to_points, images, radians)
    assert distance(values[0], matrix @ images.ravel()) < 2e-5
    back = on_any_threads(to_grid, values, radians, shape)
    assert distance(back.ravel(), values[0] @ matrix.conj()) < 2e-5


def test_no_points_give_an_empty_image():
    assert not to_grid(np.empty((2, 0), np.complex64), np.empty((0, 2)), (5, 4)).any()


@pytest.mark.parametrize("angle", [4.01, -4.01, np.nan, np.inf])
def test_a_point_out_of_range_is_refused(angle):
    with pytest.raises(ValueError, match="out of range"):
        to_points(np.ones((1, 4, 4), np.complex64), np.array([[0, angle]]))


@pytest.mark.parametrize("cells", [[16, 19], [15, 20], [-32, 32]])
def test_a_coarse_grid_is_refused(cells):
    images, values = np.ones((1, 4, 10), np.complex64), np.ones((1, 1), np.complex64)
    with pytest.raises(ValueError, match="fine grid"):
        _core.to_grid(values, images, np.zeros((1, 2)), cells)
