"""The methods, which join a sequence and a sampling: MRF, BLIP, FLOR and projected LM."""

from blochfit.methods.blip import BLIP
from blochfit.methods.dictionary import Dictionary
from blochfit.methods.flor import FLOR
from blochfit.methods.grid import Grid
from blochfit.methods.lm import LM, Damping
from blochfit.methods.mrf import MRF
from blochfit.methods.reconstruction import fit, reconstruct

__all__ = ["BLIP", "FLOR", "LM", "MRF", "Damping", "Dictionary", "Grid", "fit", "reconstruct"]
