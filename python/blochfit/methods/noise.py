"""The noise of a scan, told apart from what the model fails to fit."""

import numpy as np

from blochfit._checks import Array
from blochfit.methods.problem import Problem, voxel_energy
from blochfit.methods.support import noise_energy


def outer_samples(problem: Problem, share: float) -> Array:
    """The indices of about that `share` of the samples, which lie farthest out in k-space."""
    sampling = problem.sampling
    scaled = sampling.points / np.array(sampling.shape, np.float32)
    radius = sampling.per_sample(np.einsum("ij,ij->i", scaled, scaled))
    return np.flatnonzero(radius >= np.quantile(radius[:: 1 + len(radius) // 9973], 1 - share))


def is_noise(problem: Problem, variance: float, missed: Array) -> bool:
    """Whether a residual is mostly noise, from its image `missed` in the signals' subspace.

    Noise spreads over all time courses, so that little of it shows there, and a misfit does not.
    """
    left = np.median(voxel_energy(missed) * problem.gain)
    return bool(left <= len(missed) * noise_energy(problem, variance))


def outer_noise(problem: Problem, residual: Array, unknowns: int) -> float:
    """E|n|² of a sample, from the residual of a fit of that many real `unknowns`.

    Noise is white, while a wrong model misses most where the signal is: at the centre of k-space.
    """
    outer = residual[:, outer_samples(problem, 0.25)].ravel()
    squares = np.abs(outer[:: 1 + len(outer) // 49_999]).astype(float) ** 2
    # The fit absorbs a part of the noise, and more of it where the samples are sparse.
    absorbed = problem.amplification * unknowns / (problem.parts * residual.size)
    return float(np.median(squares) / np.log(2) / (1 - min(absorbed, 0.9)))
