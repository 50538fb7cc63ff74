import numpy as np
import pytest

import blochfit as bf
from blochfit import simulation


@pytest.mark.parametrize(("number", "voxels"), [(79, 6976), (80, 6933), (90, 6689)])
def test_the_brainweb_phantom_has_the_known_size(number, voxels, data):
    truth = simulation.brainweb_phantom(np.load(data / "brainweb" / f"slice{number}.npy"))
    assert truth.shape == (128, 128)
    assert truth.support.sum() == voxels


def test_a_block_takes_the_mean_of_its_tissues():
    labels = np.zeros((217, 181), np.uint8)
    labels[:2, :2] = [[1, 3], [0, 7]]  # CSF, white matter, air and skull
    truth = simulation.brainweb_phantom(labels)
    assert np.argwhere(truth.support).tolist() == [[10, 18]]
    assert (truth.t1_ms.sum(), truth.t2_ms.sum(), truth.rho.sum()) == (2911.5, 294.5, 90)


@pytest.mark.parametrize("shape", [(128, 128), (61, 47), (24, 64, 56)])
def test_the_head_holds_its_tissues_and_nothing_around_them(shape):
    head = simulation.head_phantom(shape)
    assert head.shape == shape
    assert 0.25 < head.support.mean() < 0.6
    assert not head.support[..., [0, -1]].any()
    assert {811, 1545, 5012} <= set(head.t1_ms.ravel())
    for values in (head.t1_ms, head.t2_ms, head.rho):
        np.testing.assert_array_equal(values > 0, head.support)
    assert np.any(head.t1_ms != head.t1_ms[..., ::-1])


@pytest.mark.parametrize(
    ("function", "argument", "message"),
    [
        (simulation.brainweb_phantom, np.ones((181, 217)), r"\(217, 181\)"),
        (simulation.brainweb_phantom, np.full((217, 181), 1.5), "whole numbers"),
        (simulation.brainweb_phantom, np.zeros((217, 181)), "no tissue"),
        (simulation.head_phantom, 64, "shape"),
        (simulation.head_phantom, (64, -1), "shape"),
        (simulation.head_phantom, (10**6, 10**6), "GB"),
    ],
)
def test_a_bad_argument_is_named(function, argument, message):
    with pytest.raises(bf.InputError, match=message):
        function(argument)
