"""Maps of T1, T2 and proton density from undersampled k-space, by fitting the Bloch equations."""

from blochfit import simulation
from blochfit._version import __version__
from blochfit.errors import InputError, InputWarning
from blochfit.io import read_maps, read_scan, read_schedule, read_sequence
from blochfit.maps import Maps, Status
from blochfit.methods import BLIP, FLOR, LM, MRF, Damping, Dictionary, Grid, fit, reconstruct
from blochfit.sampling import Cartesian, NonCartesian
from blochfit.scan import Scan
from blochfit.sequences import FISP, IRFLASH, IRbSSFP, Sequence
from blochfit.study import reconstruct_study

__all__ = [
    "BLIP",
    "FISP",
    "FLOR",
    "IRFLASH",
    "LM",
    "MRF",
    "Cartesian",
    "Damping",
    "Dictionary",
    "Grid",
    "IRbSSFP",
    "InputError",
    "InputWarning",
    "Maps",
    "NonCartesian",
    "Scan",
    "Sequence",
    "Status",
    "__version__",
    "fit",
    "read_maps",
    "read_scan",
    "read_schedule",
    "read_sequence",
    "reconstruct",
    "reconstruct_study",
    "simulation",
]
