"""The weight of the penalty on the corners of k-space, which radial and spiral scans leave out.

Unpenalised, the fit fills the corners with whatever the model cannot explain. The weights are
relative to that of the data.
"""

import numpy as np

from blochfit.methods.noise import outer_samples
from blochfit.methods.problem import Problem, energy

FULL = 0.3
LEAST = 1e-5
SUSPECT = 0.7
"""A penalty above this share of the misfit may be its cause. Real scans have less."""
GUILTY = 1.5
"""Above this share, it is lowered without a trial."""
LOWERED = 0.4
"""Scales both shares once the weight is well below `FULL`, where real scans have even less."""
LOWERING = 0.03
"""The factor of each attempt to lower the weight."""
CONVINCING = 0.45
"""An attempt stands if it brings the residual's variance below this share."""

_UNDER_NOISE = 0.03  # against a misfit that hides under noise


def for_noise(problem: Problem, variance: float) -> float:
    """The weight for a residual that is noise: that of a Gaussian prior with the rim's power."""
    rim = problem.samples[:, outer_samples(problem, 0.1)]
    noise = 2 * variance
    signal = max(energy(rim) / rim.size - noise, 0.1 * noise)
    return float(np.clip(0.2 * noise / signal, _UNDER_NOISE, FULL))
