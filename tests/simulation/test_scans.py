from dataclasses import replace

import numpy as np
import pytest

import blochfit as bf
from blochfit import simulation
from dense_samplings import FRAMES, SAMPLINGS, encoding
from numerics import complex_normal, distance
from reference import step

SEQUENCE = bf.IRbSSFP([60, 20, 70, 40, 50], 90, ti_ms=100)
HEAD = simulation.head_phantom((24, 24))
FULL = bf.Cartesian(np.ones((FRAMES, 24, 24), bool))


def random_truth(rng, shape):
    support = rng.random(shape) < 0.8
    t1, t2, b0, b1 = (
        support * rng.uniform(*span, shape) for span in ((300, 900), (50, 150), (-2, 2), (0.8, 1.2))
    )
    return bf.Maps(t1, t2, support * np.exp(3j * rng.random(shape)), support, b0_hz=b0, b1=b1)


def tissue(truth):
    return {name: getattr(truth, name)[truth.support] for name in ("t1_ms", "t2_ms", "b0_hz", "b1")}


@pytest.mark.parametrize("name", ["grid-prime", "grid-3d", "off-prime", "off-3d"])
def test_a_scan_is_the_sampled_product_of_coils_density_and_signal(name, rng):
    sampling = SAMPLINGS[name]
    truth, coils = random_truth(rng, sampling.shape), complex_normal(rng, 2, *sampling.shape)
    images = np.zeros((FRAMES, *sampling.shape), complex)
    images[:, truth.support] = truth.rho[truth.support] * SEQUENCE.signal(**tissue(truth))
    scan = simulation.simulate(truth, sampling, SEQUENCE, coils=coils)
    samples = (coils[:, None] * images).reshape(2, -1) @ encoding(sampling).T
    assert distance(scan.samples, samples) < 1e-11
    np.testing.assert_array_equal(scan.coils, coils)
    assert scan.b0_hz is None
    assert scan.b1 is None


def test_a_truth_without_t2_suits_only_a_sequence_without_it():
    truth, flash = replace(HEAD, t2_ms=None), bf.IRFLASH([10] * FRAMES, 100)
    scans = [simulation.simulate(each, FULL, flash) for each in (truth, HEAD)]
    np.testing.assert_array_equal(scans[0].samples, scans[1].samples)
    with pytest.raises(bf.InputError, match="t2_ms"):
        simulation.simulate(truth, FULL, SEQUENCE)


@pytest.mark.parametrize("noise_in", ["kspace", "object"])
def test_the_noise_has_its_level_and_its_place(noise_in):
    def scan(**options):
        return simulation.simulate(HEAD, FULL, SEQUENCE, noise_in=noise_in, **options).kspace

    noise = scan(snr=20) - scan()
    assert np.linalg.norm(scan()) / np.linalg.norm(noise) == pytest.approx(20)
    assert noise.real.std() == pytest.approx(noise.imag.std(), rel=0.1)
    outside = np.linalg.norm(FULL.adjoint(noise)[:, ~HEAD.support]) / np.linalg.norm(noise)
    assert outside > 0.5 if noise_in == "kspace" else outside < 1e-12
    np.testing.assert_array_equal(scan(snr=20), scan(snr=20, seed=0))
    assert distance(scan(snr=20, seed=1) - scan(), noise) > 1


def test_errors_are_relative_and_over_the_true_support():
    maps = replace(HEAD, t1_ms=1.1 * HEAD.t1_ms + 99 * ~HEAD.support, t2_ms=None, rho=1j * HEAD.rho)
    assert simulation.errors(maps, HEAD) == pytest.approx({"t1_ms": 0.1, "rho": np.sqrt(2)})
    with pytest.raises(bf.InputError, match=r"\(8, 8\).*\(24, 24\)"):
        simulation.errors(simulation.head_phantom((8, 8)), HEAD)


@pytest.mark.filterwarnings("error")
def test_a_true_map_of_zeros_has_no_relative_error():
    truth = replace(HEAD, b0_hz=np.zeros(HEAD.shape))
    assert "b0_hz" not in simulation.errors(replace(truth, b0_hz=1.0 * HEAD.support), truth)


@pytest.mark.parametrize("rho", ["complex", "real"])
def test_the_bound_is_the_inverse_of_the_fisher_information(rho, rng):
    sampling = bf.Cartesian(simulation.epi_mask(20, (6, 5), 2))
    sequence = bf.IRbSSFP(rng.uniform(20, 70, 20), 40)
    truth = random_truth(rng, (6, 5))
    truth = replace(truth, rho=70 * (truth.rho if rho == "complex" else abs(truth.rho)))
    density = truth.rho[truth.support]
    signals = [sequence.signal(**tissue(truth)), *sequence.jacobian(**tissue(truth)).values()]
    weights = [density, density, density**0, 1j * density**0][: 4 if rho == "complex" else 3]
    matrix = encoding(sampling)[:, np.tile(truth.support.ravel(), 20)]
    fisher = step.gram(matrix @ step.jacobian(signals, weights)) / (0.3**2 / 2)
    deviations = np.sqrt(np.diag(np.linalg.inv(fisher))).reshape(len(weights), -1)
    bound = simulation.cramer_rao(truth, sampling, sequence, noise_std=0.3, rho=rho)
    assert distance(bound.t1_std_ms[truth.support], deviations[0]) < 1e-3
    assert distance(bound.t2_std_ms[truth.support], deviations[1]) < 1e-3


def test_the_snr_of_the_bound_is_that_of_the_simulator():
    clean, noisy = (
        simulation.simulate(HEAD, FULL, SEQUENCE, snr=snr).samples for snr in (None, 30)
    )
    by_snr = simulation.cramer_rao(HEAD, FULL, SEQUENCE, snr=30)
    noise_std = np.sqrt(np.mean(abs(noisy - clean) ** 2))
    by_level = simulation.cramer_rao(HEAD, FULL, SEQUENCE, noise_std=noise_std)
    assert distance(by_snr.t1_std_ms, by_level.t1_std_ms) < 1e-9


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"snr": 0}, "snr"),
        ({"snr": -3}, "snr"),
        ({"noise_in": "coils"}, "noise_in"),
        ({"seed": -1}, "seed"),
        ({"truth": HEAD.t1_ms}, "Maps"),
        ({"truth": simulation.head_phantom((8, 8))}, r"truth has shape \(8, 8\)"),
        ({"truth": replace(HEAD, b1=np.ones((3, 3)))}, r"truth.b1 has shape \(3, 3\)"),
        ({"truth": replace(HEAD, rho=HEAD.rho * np.nan)}, "truth.rho holds NaN"),
        ({"truth": replace(HEAD, support=HEAD.rho >= 0)}, "t1_ms must be positive"),
        ({"sequence": bf.IRFLASH([10] * 7, 5)}, "7 frames.*5"),
        ({"coils": np.ones((2, 8, 8))}, "coils has shape"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises(bf.InputError, match=message):
        simulation.simulate(**{"truth": HEAD, "sampling": FULL, "sequence": SEQUENCE} | change)


@pytest.mark.parametrize("noise", [{}, {"snr": 10, "noise_std": 1}])
def test_the_bound_needs_one_noise_level(noise):
    with pytest.raises(bf.InputError, match="either snr or noise_std"):
        simulation.cramer_rao(HEAD, FULL, SEQUENCE, **noise)
