"""The projected Levenberg-Marquardt method."""

from blochfit.methods.lm.options import LM
from blochfit.methods.lm.schedule import Damping

__all__ = ["LM", "Damping"]
