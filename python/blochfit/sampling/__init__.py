"""Where k-space is measured, and through which coils."""

from blochfit.sampling.base import Sampling
from blochfit.sampling.cartesian import Cartesian
from blochfit.sampling.noncartesian import NonCartesian

__all__ = ["Cartesian", "NonCartesian", "Sampling"]
