"""Bloch response recovery by iterated projection (Davies et al., SIAM J Imaging Sci 7, 2014)."""

from dataclasses import dataclass, field

import numpy as np

from blochfit import _checks
from blochfit._checks import Array
from blochfit.methods.encoding import Encoding, inner
from blochfit.methods.matching import DictionaryMethod, Record
from blochfit.methods.model import Estimate
from blochfit.methods.projector import Projector

_SAFETY = 0.99
_MOST_HALVINGS = 12


@dataclass(frozen=True, repr=False)
class BLIP(DictionaryMethod):
    """Alternate gradient steps on the data with projections onto the dictionary.

    Args:
        iterations: the most that are run. It stops sooner once the maps have settled.
    """

    iterations: int = field(default=20, kw_only=True)
    _name = "BLIP"

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.count("iterations", self.iterations)

    def _iterate(
        self, encoding: Encoding, project: Projector, voxels: Array, record: Record
    ) -> tuple[Estimate, Array, str]:
        """With density compensation, a step of 1 is the undersampling factor of plain BLIP."""
        normal, rhs = encoding.normal(voxels), encoding.rhs[:, voxels]
        gain = encoding.problem.gain[voxels].astype(rhs.real.dtype)
        x, normal_x, cost, step = np.zeros_like(rhs), np.zeros_like(rhs), encoding.energy, 1.0
        for _ in range(self.iterations):
            descent = (rhs - normal_x) / gain
            for _ in range(_MOST_HALVINGS):
                estimate, trial = project(x + step * descent, voxels)
                change = trial - x
                normal_change = normal(change)
                curvature = inner(change, normal_change)
                if step * curvature <= _SAFETY * inner(change, gain * change):
                    break
                step /= 2
            gained = 2 * inner(change, rhs - normal_x) - curvature
            x, normal_x, cost = trial, normal_x + normal_change, max(0.0, cost - gained)
            record(cost)
            if gained <= 1e-6 * cost:
                return estimate, x, "converged: the maps have settled"
            step = min(1.0, 2 * step)
        return estimate, x, f"ran its {self.iterations} iterations"
