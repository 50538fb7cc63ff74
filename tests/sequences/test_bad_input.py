from functools import partial

import numpy as np
import pytest

import blochfit as bf

every_kind = pytest.mark.parametrize(
    "kind",
    [bf.IRbSSFP, bf.IRbSSFP.paper, partial(bf.FISP, te_ms=2), bf.IRFLASH],
    ids=["bssfp", "paper", "fisp", "flash"],
)
GOOD = {"flip_deg": [10, 20, 30], "tr_ms": 10}


@every_kind
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tr_ms": 0.01}, r"tr_ms is 0.01.*seconds.*\(10\)"),
        ({"tr_ms": [0.012, 0.013, 0.014]}, "tr_ms.*seconds"),
        ({"ti_ms": 0.02}, "ti_ms.*seconds"),
        ({"recovery_ms": 3}, "recovery_ms.*seconds"),
        ({"tr_ms": [10, 0, 10]}, "tr_ms must be positive.*index 1"),
        ({"tr_ms": -10}, "tr_ms must not be negative"),
        ({"tr_ms": None}, "tr_ms must hold numbers"),
        ({"tr_ms": [10, 10]}, "tr_ms has 2 entries.*3"),
        ({"tr_ms": [10, np.inf, 10]}, "tr_ms holds infinity at index 1"),
        ({"flip_deg": [10, 20, np.nan]}, "flip_deg holds NaN at index 2"),
        ({"flip_deg": 30}, "flip_deg must be a list"),
        ({"flip_deg": []}, "flip_deg must be a list"),
        ({"flip_deg": [[10, 20], [30, 40]]}, r"flip_deg.*\(2, 2\)"),
        ({"flip_deg": [[10, 20], [30]]}, "flip_deg"),
        ({"flip_deg": [10j, 20, 30]}, "flip_deg must be real"),
        ({"flip_deg": "10 20 30"}, "flip_deg must hold numbers"),
        ({"ti_ms": -1}, "ti_ms must not be negative"),
        ({"ti_ms": [20, 30]}, "ti_ms must be one finite number"),
        ({"inversion_efficiency": 95}, "inversion_efficiency must be from 0 to 1"),
        ({"pulses_per_frame": 0}, "pulses_per_frame"),
        ({"pulses_per_frame": 1.5}, "pulses_per_frame"),
        ({"pulses_per_frame": 10**12}, "pulses"),
        ({"slice_profile": [0, 0]}, "slice_profile"),
        ({"slice_profile": [15, 30, 15]}, "slice_profile peaks at 30"),
    ],
)
def test_a_bad_argument_is_named(kind, change, message):
    with pytest.raises(bf.InputError, match=message):
        kind(**GOOD | change)


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        (bf.IRbSSFP, {"te_ms": 0.005}, "te_ms.*seconds"),
        (bf.IRFLASH, {"te_ms": [2, 11, 2]}, "te_ms is 11 at index 1"),
        (bf.IRbSSFP, {"half_pulse_ms": 0.005}, "half_pulse_ms.*seconds"),
        (bf.IRbSSFP, {"rf_phase_deg": [0, 180]}, "rf_phase_deg has 2 entries"),
        (bf.IRbSSFP.paper, {"phase_deg": np.nan}, "phase_deg holds NaN"),
        (bf.FISP, {"te_ms": None}, "te_ms"),
        (bf.FISP, {"te_ms": 2, "tolerance": -1}, "tolerance"),
    ],
)
def test_a_bad_argument_of_one_sequence_is_named(kind, change, message):
    with pytest.raises(bf.InputError, match=message):
        kind(**GOOD | change)


@every_kind
def test_angles_in_radians_draw_a_warning_at_the_callers_line(kind):
    with pytest.warns(bf.InputWarning, match="radians") as caught:
        kind([0.2, 0.7, 1.2], 10)
    assert caught[0].filename == __file__


@every_kind
def test_a_schedule_may_be_integers_a_row_or_a_column(kind):
    flip, tr = np.array([10, 20, 30], np.uint8), np.array([9, 10, 11], np.int16)
    truth = kind([10.0, 20.0, 30.0], [9.0, 10.0, 11.0]).signal(800, 60)
    np.testing.assert_array_equal(kind(flip[:, None], tr[None]).signal(800, 60), truth)


def test_a_sequence_keeps_its_own_schedule():
    flip = np.array([10.0, 20, 30])
    sequence = bf.IRbSSFP(flip, 10)
    flip[0] = 90
    assert sequence.flip_deg[0] == 10


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t1_ms": [800, 0]}, "t1_ms must be positive"),
        ({"t2_ms": -5}, "t2_ms must be positive"),
        ({"t1_ms": None}, "t1_ms"),
        ({"t2_ms": None}, "needs t2_ms"),
        ({"b0_hz": [0, np.nan]}, "b0_hz holds NaN at index 1"),
        ({"b1": 1j}, "b1 must be real"),
        ({"t1_ms": [1, 2, 3], "t2_ms": [1, 2]}, r"t1_ms \(3,\), t2_ms \(2,\)"),
        ({"dtype": float}, "dtype"),
        ({"dtype": "single precision"}, "dtype"),
        ({"t1_ms": np.ones((10**6, 1)), "t2_ms": np.ones(10**6)}, "GB"),
    ],
)
@pytest.mark.parametrize("method", ["signal", "jacobian"])
def test_a_bad_tissue_is_named(method, change, message):
    with pytest.raises(bf.InputError, match=message):
        getattr(bf.IRbSSFP(**GOOD), method)(**{"t1_ms": 800, "t2_ms": 60} | change)


def test_an_unknown_parameter_is_refused_with_the_choices():
    with pytest.raises(bf.InputError, match=r"wrt.*'t1_ms'.*'T1'"):
        bf.IRbSSFP(**GOOD).jacobian(800, 60, wrt=["T1"])
