"""Telling the object from the background."""

import numpy as np

from blochfit._checks import Array
from blochfit.methods.problem import Problem

# Fitting pure noise explains about 2.5 noise variances, and this many in one voxel of 10,000.
_SIGNIFICANT = 14.0
# Ringing leaves a few percent of the signal in the background of any real scan.
FAINTEST = 0.03


def typical(energies: Array) -> float:
    """The energy of a usual voxel of the object, however much background there is."""
    ordered = np.sort(energies)
    if len(ordered) == 0 or ordered[-1] == 0:
        return 0.0
    bright = ordered[np.searchsorted(np.cumsum(ordered), 0.25 * ordered.sum())]
    return float(np.median(ordered[ordered >= 0.05 * bright]))


def noise_energy(problem: Problem, variance: float) -> float:
    """The energy that noise of `variance` in each real number gives one coefficient of a voxel."""
    return 2 * variance * problem.amplification / problem.coverage


def threshold(problem: Problem, energies: Array, variance: float) -> float:
    """The energy, as the coils see it, that a voxel needs to count as part of the object.

    It must stand out of the noise, and out of what the model cannot fit. Both vanish with the
    residual, so exact data keeps the faintest voxel.
    """
    noise = noise_energy(problem, variance)
    if problem.images == "magnitude":  # noise alone has a mean there, in every frame
        noise *= 1 + 3 * problem.sampling.frames / _SIGNIFICANT
    misfit = variance * problem.parts * problem.samples.size / problem.energy
    rounding = (1e3 * np.finfo(problem.dtype).eps) ** 2
    faintest = np.clip(25 * misfit, max(rounding, 1e-16), FAINTEST**2)
    if problem.corners is not None:  # without them the object rings, however well it is fitted
        faintest = FAINTEST**2
    return max(_SIGNIFICANT * noise, float(faintest) * typical(energies))
