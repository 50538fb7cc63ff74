"""B0 and B1, as further unknowns and as known maps."""

from dataclasses import replace

import numpy as np
import pytest

import blochfit as bf
from blochfit import simulation as sim
from sample_scans import coordinates, epi_scan, errors, varied_schedule


def with_fields(shape, *names):
    truth, (y, x) = sim.head_phantom(shape), coordinates(shape)
    fields = {"b0_hz": 30 * np.sin(1.7 * x + y), "b1": 1 + 0.2 * np.cos(2 * x - 1.5 * y + 1)}
    return replace(truth, **{name: fields[name] * truth.support for name in names})


@pytest.mark.parametrize(
    ("frames", "seed", "tr_ms"), [(200, 0, (8, 14)), (100, 4, (11.5, 14)), (100, 3, (4, 6))]
)
@pytest.mark.parametrize("name", ["b0_hz", "b1"])
def test_a_smooth_field_is_estimated(name, frames, seed, tr_ms):
    truth = with_fields((40, 40), name)
    scan = epi_scan(truth, sequence=bf.IRbSSFP(*varied_schedule(frames, seed, tr_ms)))
    assert errors(bf.reconstruct(scan, bf.LM(estimate=(name,))), truth).max() < 1e-6


def test_both_fields_at_once():
    truth = with_fields((32, 32), "b0_hz", "b1")
    scan = epi_scan(truth, 2, bf.IRbSSFP(*varied_schedule(120)))
    assert errors(bf.reconstruct(scan, bf.LM(estimate=("b1", "b0_hz"))), truth).max() < 1e-6


@pytest.mark.parametrize("periodic", [True, False])
def test_noisy_b0_stays_in_its_band_and_within_its_deviation(periodic):
    truth, sequence = with_fields((40, 40), "b0_hz"), bf.IRbSSFP(*varied_schedule(120))
    mask = sim.epi_mask(120, (40, 40), 4) if periodic else sim.random_mask(120, (40, 40), 0.25)
    scan = sim.simulate(truth, bf.Cartesian(mask), sequence, snr=40)
    maps = bf.reconstruct(scan, bf.LM(estimate=("b0_hz",)))
    misses = np.abs(maps.b0_hz - truth.b0_hz)[truth.support]
    assert np.quantile(misses, 0.99) < 1
    assert 0.9 < np.mean(misses < 1.96 * maps.b0_std_hz[truth.support]) < 0.98


@pytest.mark.parametrize("name", ["b0_hz", "b1"])
def test_a_known_field_is_used(name):
    truth = with_fields((32, 32), name)
    scan = epi_scan(truth, sequence=bf.IRbSSFP(*varied_schedule(100)))
    known = bf.Scan(scan.samples, scan.sampling, scan.sequence, **{name: getattr(truth, name)})
    maps = bf.reconstruct(known)
    assert errors(maps, truth).max() < 1e-9 < 0.05 < errors(bf.reconstruct(scan), truth).max()
    assert getattr(maps, name) is None
    with pytest.raises(bf.InputError, match="both given"):
        bf.reconstruct(known, bf.LM(estimate=(name,)))


def test_b1_of_fisp_off_the_periodic_masks():
    truth, sequence = with_fields((28, 28), "b1"), bf.FISP(*varied_schedule(150), te_ms=2)
    scan = sim.simulate(truth, bf.Cartesian(sim.random_mask(150, (28, 28), 0.3)), sequence)
    assert errors(bf.reconstruct(scan, bf.LM(estimate=("b1",))), truth).max() < 1e-3
