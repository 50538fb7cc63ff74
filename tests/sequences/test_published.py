"""Against the simulations of other programs."""

import numpy as np
import pytest

import blochfit as bf
from numerics import distance


@pytest.mark.parametrize(("name", "half"), [("02_irbssfp", 0.02), ("03_unprep_irbssfp", None)])
def test_the_derivatives_of_bart(name, half, data):
    file = data / "bart-irbssfp-derivatives" / name / "sens.cfl"
    theirs = np.fromfile(file, np.complex64).reshape(3, 1000)
    sequence = bf.IRbSSFP([45] * 1000, 4, half_pulse_ms=half)
    slopes = sequence.jacobian(1250, 45, wrt=("t1_ms", "t2_ms", "b1"))
    to_rates = (-(1250**2) / 1000, -(45**2) / 1000, 1)
    for ours, factor, column in zip(slopes.values(), to_rates, theirs, strict=True):
        assert distance(ours * factor, column) < 2e-3


def raw_array(data, name, dtype, columns):
    return np.fromfile(data / "snapmrf" / f"{name}.ra", dtype, offset=64).reshape(-1, columns)


def flip_deg(data, name):
    return 60 * np.loadtxt(data / "snapmrf" / name, delimiter=",", skiprows=1)[:, 0]


def unit_atoms(signals):
    return (signals / np.linalg.norm(signals, axis=0)).T


def test_the_fisp_dictionary_of_snapmrf(data):
    """Its pulses turn the other way."""
    t1, t2, _, _ = raw_array(data, "params_mrf", np.float32, 4).T
    sequence = bf.FISP(flip_deg(data, "MRF001.csv")[:100], 16, te_ms=3.5, ti_ms=40)
    theirs = raw_array(data, "atoms_mrf", np.complex64, 100)
    for dtype in (np.complex64, np.complex128):
        assert np.abs(unit_atoms(-sequence.signal(t1, t2, dtype=dtype)) - theirs).max() < 1e-5


def test_the_short_trains_of_snapmrf(data):
    flip, tissue = flip_deg(data, "MRF_5.csv"), ([100, 200, 100, 200], [20, 20, 40, 40])
    for name, ours in {
        "atoms_epg_ssfp": unit_atoms(-bf.FISP(flip, 16, te_ms=3.5, ti_ms=40).signal(*tissue)),
        "atoms_roa_ssfp": unit_atoms(bf.IRbSSFP.paper(flip, 16).signal(*tissue)),
        "atoms_epg_fisp": -bf.FISP([30] * 3, 10, te_ms=5, ti_ms=None).signal([1000], 100).T,
    }.items():
        assert np.abs(ours - raw_array(data, name, np.complex64, ours.shape[1])).max() < 1e-5
