import numpy as np
import pytest

import blochfit as bf
from blochfit import simulation
from blochfit.sampling.stack import split_stack
from numerics import complex_normal, distance

PLANE = simulation.radial_trajectory(3, (6, 7), 2)


def stack_of_stars(slices, partitions_first=True):
    trajectory = np.empty((3, slices, PLANE.shape[1], 3))
    trajectory[..., 0] = (np.arange(slices)[::-1] - slices // 2)[:, None]
    trajectory[..., 1:] = PLANE[:, None]
    return (trajectory if partitions_first else trajectory.swapaxes(1, 2)).reshape(3, -1, 3)


@pytest.mark.parametrize("partitions_first", [True, False])
@pytest.mark.parametrize("slices", [1, 4, 5])
def test_a_stack_splits_into_the_scans_of_its_slices(slices, partitions_first, rng):
    trajectory = stack_of_stars(slices, partitions_first).astype(np.float32)
    mask = (trajectory[..., 1] < 2) & np.array([True, False, True])[:, None]
    sampling = bf.NonCartesian(trajectory, (slices, 6, 7), mask=mask)
    images = complex_normal(rng, 2, 3, slices, 6, 7)
    plane, samples = split_stack(sampling, sampling.encode(images, None))
    assert plane.shape == (6, 7)
    truth = [plane.encode(images[:, :, z], None) for z in range(slices)]
    assert distance(samples, np.array(truth)) < 1e-10


def test_other_scans_do_not_split():
    whole = stack_of_stars(4)
    off_grid, turned = whole.copy(), whole.copy()
    off_grid[1, 5, 0] += 0.2
    turned[2, :9, 1] *= -1
    for sampling in (
        *(bf.NonCartesian(k, (4, 6, 7)) for k in (off_grid, turned, whole[:, 1:], whole[:, 28:])),
        bf.NonCartesian(PLANE, (6, 7)),
        bf.Cartesian(np.ones((3, 4, 6, 7), bool)),
    ):
        assert split_stack(sampling, np.ones((1, sampling.measured), complex)) is None
