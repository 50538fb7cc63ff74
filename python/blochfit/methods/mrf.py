"""Magnetic resonance fingerprinting (Ma et al., Nature 495:187, 2013)."""

from dataclasses import dataclass

from blochfit._checks import Array
from blochfit.methods.encoding import Encoding
from blochfit.methods.matching import DictionaryMethod
from blochfit.methods.model import Estimate
from blochfit.methods.projected_descent import Projection, Record


@dataclass(frozen=True, repr=False)
class MRF(DictionaryMethod):
    """Match the zero-filled, density-compensated images once."""

    _name = "MRF"

    def _iterate(
        self, encoding: Encoding, project: Projection, voxels: Array, record: Record
    ) -> tuple[Estimate, Array, str]:
        estimate, x = project(encoding.images(voxels), voxels)
        record(encoding.energy)  # the caller replaces the last residual with the exact one
        return estimate, x, "matched once"
