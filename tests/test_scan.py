import pickle

import numpy as np
import pytest

import blochfit as bf
from blochfit import simulation
from dense_samplings import FRAMES, SAMPLINGS
from numerics import complex_normal, distance

SEQUENCE = bf.IRbSSFP([40] * FRAMES, 10)
GRID, SPOKES = SAMPLINGS["grid-prime"], SAMPLINGS["off-prime"]
both_samplings = pytest.mark.parametrize("sampling", [GRID, SPOKES], ids=["grid", "off-grid"])


def random_kspace(rng, sampling, coils=2):
    return complex_normal(rng, FRAMES, coils, *sampling.mask.shape[1:])


@both_samplings
def test_only_measured_entries_are_kept(sampling, rng):
    kspace, measured = random_kspace(rng, sampling), sampling.mask[:, None]
    scan = bf.Scan(np.where(measured, kspace, np.nan), sampling, SEQUENCE)
    np.testing.assert_array_equal(scan.samples, kspace.swapaxes(0, 1)[:, sampling.mask])
    np.testing.assert_array_equal(scan.kspace, kspace * measured)
    assert (scan.frames, scan.shape) == (FRAMES, (7, 5))


@pytest.mark.parametrize("coils", [slice(None), 0])
def test_packed_samples_are_the_same_scan(coils, rng):
    kspace = random_kspace(rng, GRID) * GRID.mask[:, None]
    packed = kspace.swapaxes(0, 1)[coils][..., GRID.mask]
    scan = bf.Scan(packed, GRID, SEQUENCE)
    packed[...] = 0
    np.testing.assert_array_equal(scan.kspace, kspace[:, coils])


@pytest.mark.parametrize(
    ("given", "held"),
    [("c8", "c8"), (">c8", "c8"), ("f4", "c8"), ("c16", "c16"), ("f8", "c16"), ("i2", "c16")],
)
def test_the_precision_of_the_data_is_kept(given, held):
    for shape in (GRID.mask.shape, GRID.measured):
        assert bf.Scan(np.ones(shape, given), GRID, SEQUENCE).samples.dtype == held


def test_maps_may_be_numbers_and_one_coil_needs_no_axis():
    scan = bf.Scan(np.ones(GRID.measured), GRID, SEQUENCE, np.ones((7, 5)), b0_hz=-4, b1=0.9)
    assert scan.coils.shape == (1, 7, 5)
    np.testing.assert_array_equal(scan.b0_hz, np.full((7, 5), -4.0), strict=True)
    np.testing.assert_array_equal(scan.b1, np.full((7, 5), 0.9), strict=True)


@both_samplings
def test_a_scan_can_be_sent_to_a_worker(sampling, rng):
    scan = bf.Scan(random_kspace(rng, sampling), sampling, SEQUENCE)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(scan)).kspace, scan.kspace)


@both_samplings
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "infinity")])
def test_the_first_bad_sample_is_named(sampling, value, word, rng):
    kspace = random_kspace(rng, sampling)
    frame, *place = np.argwhere(sampling.mask)[-3].tolist()
    kspace[frame, 1, *place] = value
    with pytest.raises(bf.InputError) as error:
        bf.Scan(kspace, sampling, SEQUENCE)
    assert f"kspace holds {word} at index {(frame, 1, *place)}" in str(error.value)


@both_samplings
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sequence": bf.IRbSSFP([40] * 6, 10)}, "6 frames.*5"),
        ({"sequence": bf.IRbSSFP([40] * 4, 10)}, "4 frames.*5"),
        ({"sequence": "fisp"}, "sequence must be.*str"),
        ({"sampling": GRID.mask}, "sampling must be.*ndarray"),
        ({"kspace": np.ones((7, 5, 5))}, r"kspace has shape \(7, 5, 5\)"),
        ({"kspace": np.ones(11)}, r"kspace has shape \(11,\)"),
        ({"kspace": "scan.npz"}, "kspace must hold numbers"),
        ({"coils": np.ones((3, 7, 5))}, r"\(3, 7, 5\); expected \(2, 7, 5\)"),
        ({"coils": np.ones((2, 5, 7))}, r"\(2, 5, 7\); expected \(2, 7, 5\)"),
        ({"coils": np.zeros((2, 7, 5))}, "coils is all zero"),
        ({"coils": np.full((2, 7, 5), np.nan)}, r"coils holds NaN at index \(0, 0, 0\)"),
        ({"b0_hz": np.ones((5, 7))}, "b0_hz has shape"),
        ({"b1": 100}, "percent"),
        ({"b1": -1}, "b1"),
        ({"noise": np.ones((100, 2))}, r"noise has shape \(100, 2\)"),
        ({"noise": np.zeros((2, 100))}, "noise is all zero"),
        ({"affine": np.eye(3)}, "affine has shape"),
        ({"affine": np.diag([1, 1, 0, 1])}, "affine is singular"),
    ],
)
def test_a_bad_argument_is_named(sampling, change, message, rng):
    good = {"kspace": random_kspace(rng, sampling), "sampling": sampling, "sequence": SEQUENCE}
    with pytest.raises(bf.InputError, match=message):
        bf.Scan(**good | change)


@both_samplings
def test_data_that_is_zero_wherever_it_is_measured(sampling):
    with pytest.raises(bf.InputError, match="all zero"):
        bf.Scan(1.0 * ~sampling.mask, sampling, SEQUENCE)


@pytest.fixture(scope="module")
def head_scan():
    """It has empty voxels, odd and unequal sides, and a frame without samples."""
    truth, mask = simulation.head_phantom((15, 13)), simulation.epi_mask(40, (15, 13), 3)
    mask[7] = False
    return truth, simulation.simulate(truth, bf.Cartesian(mask), bf.IRbSSFP.paper([40] * 40, 40))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("factor", [1, 1e-9, 1e9, np.exp(2j)])
def test_the_scale_and_phase_of_the_data_go_into_the_density_alone(head_scan, factor):
    truth, scan = head_scan
    maps = bf.reconstruct(bf.Scan(factor * scan.samples, scan.sampling, scan.sequence))
    assert distance(maps.t1_ms, truth.t1_ms) < 1e-6
    assert distance(maps.t2_ms, truth.t2_ms) < 1e-6
    assert distance(maps.rho, factor * truth.rho) < 1e-6


@pytest.mark.parametrize("flip_deg", [[40], [0] * 10], ids=["one-frame", "no-pulses"])
def test_a_sequence_that_cannot_tell_the_unknowns_apart_is_refused(flip_deg, rng):
    kspace = complex_normal(rng, len(flip_deg), 8, 8)
    with pytest.raises(bf.InputError, match=r"cannot tell t1_ms|no signal"):
        bf.reconstruct(bf.Scan(kspace, bf.Cartesian(kspace != 0), bf.IRbSSFP(flip_deg, 10)))
