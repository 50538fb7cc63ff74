"""Objects, trains and scans that the tests of the methods share."""

import numpy as np

import blochfit as bf
from blochfit import simulation


def brain(data, number=80):
    return simulation.brainweb_phantom(np.load(data / f"brainweb/slice{number}.npy"))


def coordinates(shape):
    return np.ix_(*(np.linspace(-1, 1, n) for n in shape))


def smooth_object(shape):
    """A ball in which every map, and the phase, varies smoothly."""
    *_, y, x = axes = coordinates(shape)
    inside = sum(axis**2 for axis in axes) < 0.8
    return bf.Maps(
        inside * (1100 + 500 * np.sin(2 * x + y)),
        inside * (90 + 40 * np.cos(1.5 * x - 2 * y)),
        inside * (1 + 0.2 * x * y + 0.1 * y) * np.exp(0.5j * x),
        inside,
    )


def paper_train(frames, flip_deg=40, tr_ms=40):
    return bf.IRbSSFP.paper([flip_deg] * frames, tr_ms)


def varied_schedule(frames, seed=0, tr_ms=(8, 14)):
    """Flip angles in lobes, and random TRs."""
    rng = np.random.default_rng(seed)
    lobes = np.abs(np.sin(2.5 * np.pi * np.arange(frames) / frames))
    return 10 + 50 * lobes * rng.uniform(0.8, 1, frames), rng.uniform(*tr_ms, frames)


def epi_scan(truth, factor=4, sequence=None, **options):
    sequence = sequence or paper_train(80)
    mask = simulation.epi_mask(sequence.frames, truth.shape, factor)
    return simulation.simulate(truth, bf.Cartesian(mask), sequence, **options)


def radial_scan(truth, frames, snr, **options):
    """The paper's radial cases: 16 digital lines in each frame, and noise in the object."""
    sampling = bf.Cartesian(simulation.radial_mask(frames, truth.shape, 16))
    options = {"snr": snr, "noise_in": "object"} | options
    return simulation.simulate(truth, sampling, paper_train(frames, 10, 10), **options)


def errors(maps, truth):
    """Of T1, T2 and the density, then of B0 and B1, as far as both have them."""
    return np.array(list(simulation.errors(maps, truth).values()))
