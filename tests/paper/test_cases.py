"""The paper's settings, and what they reach."""

from dataclasses import replace

import numpy as np
import pytest

import blochfit as bf
from blochfit import simulation
from blochfit.paper.bound import least_errors
from blochfit.paper.cases import FINE_STEP_MS, TABLES, grid
from blochfit.paper.figures import step_ratios
from blochfit.paper.published import PUBLISHED
from blochfit.paper.tables import rows
from blochfit.paper.trials import PROJECTED, UNPROJECTED, run_table

CASES = {case.key: case for table in TABLES.values() for case in table.cases}
SMALL = simulation.head_phantom((32, 32))


@pytest.fixture(scope="module", params=["built-in", "BrainWeb"])
def phantom(request):
    if request.param == "built-in":
        return simulation.head_phantom()
    labels = np.load(request.getfixturevalue("data") / "brainweb/slice80.npy")
    return simulation.brainweb_phantom(labels)


def errors(case, phantom, method=None, seed=0):
    """Of a method, or of the paper's own from its start."""
    scan, truth = case.scan(phantom, seed), case.truth(phantom)
    method = method or case.lm(
        bf.reconstruct(scan, case.blip(case.start_step_ms), support=truth.support)
    )
    maps = bf.reconstruct(scan, method, support=truth.support)
    return np.array(list(simulation.errors(maps, truth).values()))


def test_the_dictionaries_have_the_sizes_that_the_paper_states():
    assert (len(grid(FINE_STEP_MS)), len(grid(400))) == (133_956, 169)


def test_full_data_of_three_frames_is_solved_to_rounding(phantom):
    assert errors(CASES["full"], phantom).max() < 1e-11


def test_epi_at_an_eighth_beats_the_paper(phantom):
    assert np.all(errors(CASES["epi-8"], phantom) < PUBLISHED["epi-8"][PROJECTED][0])


@pytest.mark.parametrize(
    ("key", "method", "most"), [("epi-8", bf.BLIP, 0.01), ("radial-medium", bf.FLOR, 0.07)]
)
@pytest.mark.parametrize("atoms", [grid(FINE_STEP_MS), None], ids=["fine grid", "default grid"])
def test_the_baselines_with_their_defaults_beat_mrf_on_brainweb(atoms, key, method, most, data):
    phantom = simulation.brainweb_phantom(np.load(data / "brainweb/slice80.npy"))
    ours, mrf = (errors(CASES[key], phantom, m(atoms)) for m in (method, bf.MRF))
    assert ours[0] <= most
    assert np.all(ours < mrf)


@pytest.mark.parametrize("rho", ["real", "complex"])
def test_a_fit_at_low_noise_reaches_the_bound(rho):
    case = replace(CASES["epi-4"], frames=40, snr=1e4)
    method = bf.LM(start=SMALL, damping=0, iterations=3, rho=rho)
    squares = [errors(case, SMALL, method, seed) ** 2 for seed in range(24)]
    reached = np.sqrt(np.mean(squares, axis=0))
    np.testing.assert_allclose(reached, least_errors(case, SMALL, rho), rtol=0.07)


def test_the_bound_is_that_of_white_noise_where_tissue_fills_the_image():
    arrays = (np.where(SMALL.support, a, a.max()) for a in (SMALL.t1_ms, SMALL.t2_ms, SMALL.rho))
    truth, case = bf.Maps(*arrays, np.ones(SMALL.shape, bool)), replace(CASES["epi-4"], snr=1e4)
    scan = case.scan(truth, 0)
    noise = np.linalg.norm(case.sequence.signal(truth.t1_ms, truth.t2_ms) * truth.rho) / case.snr
    noise_std = noise / np.sqrt(scan.sampling.mask.size)
    white = simulation.cramer_rao(truth, scan.sampling, case.sequence, noise_std=noise_std)
    expected = np.linalg.norm(white.t1_std_ms) / np.linalg.norm(truth.t1_ms)
    assert least_errors(case, truth, "complex")[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("key", ["frames-5", "radial-small"])
def test_there_is_no_bound_for_too_few_frames_or_a_noisy_radial_mask(key):
    assert least_errors(CASES[key], SMALL, "complex") is None


def test_the_iterates_that_are_drawn_are_those_of_the_run():
    table = replace(TABLES[1], cases=(replace(CASES["epi-4"], iterations=3),))
    (result,) = run_table(table, SMALL, 200, 0, lambda _: None)
    assert len(result.iterates) == 4
    np.testing.assert_allclose(result.iterates[-1].t1_ms, result.trials[PROJECTED].maps.t1_ms, 1e-9)


def test_a_run_that_broke_off_shows_no_errors():
    table = replace(TABLES[2], cases=(CASES["frames-5"], CASES["frames-20"]))
    result = next(run_table(table, simulation.head_phantom(), 200, 0, lambda _: None))
    found = {row.name: row for row in rows(result)}
    assert (found[UNPROJECTED].diverged, found[UNPROJECTED].errors) == (True, None)
    assert found[PROJECTED].errors == result.trials[PROJECTED].errors


def test_step_ratios_leave_out_negligible_steps():
    iterates = [np.array([value]) for value in (0.0, 4.0, 6.0, 6.5, 6.5, 6.5)]
    np.testing.assert_array_equal(step_ratios(iterates), [0.5, 0.25, 0, np.nan])
