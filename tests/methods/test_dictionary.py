import numpy as np
import pytest

import blochfit as bf

FRAMES = 40
FLIPS = 10 + 45 * np.abs(np.sin(np.arange(FRAMES) * np.pi / 25))
T1_MS, T2_MS = np.geomspace(100, 5000, 40), np.geomspace(10, 600, 30)
BSSFP = bf.IRbSSFP(FLIPS, 12)
DICTIONARIES = {
    "bSSFP": (BSSFP, {"t1_ms": T1_MS, "t2_ms": T2_MS}),
    "bSSFP with B0": (BSSFP, {"t1_ms": T1_MS, "t2_ms": T2_MS, "b0_hz": [-20.0, -5.0, 0.0, 12.0]}),
    "FISP with B1": (
        bf.FISP(FLIPS, 12, te_ms=3),
        {"t1_ms": T1_MS, "t2_ms": T2_MS, "b1": [0.8, 1.0, 1.1]},
    ),
    "Look-Locker": (bf.IRFLASH([8] * FRAMES, 50), {"t1_ms": T1_MS}),
}


@pytest.mark.parametrize("noise", [0, 0.05, 5])
@pytest.mark.parametrize("name", DICTIONARIES)
def test_the_match_is_that_of_a_search_through_all_atoms(name, noise, rng):
    sequence, axes = DICTIONARIES[name]
    values = dict(zip(axes, (a.ravel() for a in np.meshgrid(*axes.values())), strict=True))
    atoms = sequence.signal(**{"t2_ms": 50.0, **values})
    norms = np.linalg.norm(atoms, axis=0)
    picked = rng.integers(len(norms), size=300)
    images = atoms[:, picked] / norms[picked] * (rng.standard_normal((300, 2)) @ [1, 1j])
    images += noise * rng.standard_normal((FRAMES, 300, 2)) @ [1, 1j] / np.sqrt(FRAMES)
    products = (atoms / norms).conj().T @ images
    best = np.abs(products).argmax(axis=0)

    dictionary = bf.Dictionary(sequence, bf.Grid(**axes))
    maps = dictionary.match(images.reshape(FRAMES, 20, 15))
    assert len(dictionary) == len(norms)
    for parameter, expected in values.items():
        np.testing.assert_array_equal(getattr(maps, parameter).ravel(), expected[best])
    np.testing.assert_allclose(maps.rho.ravel(), products[best, range(300)] / norms[best], 1e-10)


def test_the_papers_fine_dictionary_finds_its_own_atoms(rng):
    """Their neighbours are too near to be told apart in single precision."""
    times, sequence = 15.0 * np.arange(1, 367), bf.IRbSSFP.paper([10] * 80, 10)
    t1_ms, t2_ms = rng.choice(times, 2000), rng.choice(times / 10, 2000)
    maps = bf.Dictionary(sequence, bf.Grid(times, times / 10)).match(sequence.signal(t1_ms, t2_ms))
    np.testing.assert_array_equal([maps.t1_ms, maps.t2_ms], [t1_ms, t2_ms])
    np.testing.assert_allclose(maps.rho, 1)


def test_empty_voxels_and_the_edge_of_the_grid_are_flagged():
    images = BSSFP.signal([800, 800, 800], [80, 80, 3000]) * [1, 0, 1]
    maps = bf.Dictionary(BSSFP, bf.Grid(T1_MS, T2_MS)).match(images)
    assert maps.status.tolist() == [0, bf.Status.NOT_FITTED, bf.Status.ON_BOUND]
    assert (maps.t1_ms[1], maps.rho[1], maps.t2_ms[2]) == (0, 0, T2_MS[-1])


def test_one_time_course_and_one_atom_are_enough():
    maps = bf.Dictionary(BSSFP, bf.Grid(800, 80)).match(3 * BSSFP.signal(800, 80))
    assert (maps.t1_ms, maps.t2_ms, maps.rho) == (800, 80, pytest.approx(3))


def test_a_grid_is_its_set_of_values():
    grid = bf.Grid([900, 300, 900], [[40], [80]])
    assert (len(grid), grid.t1_ms.tolist()) == (4, [300, 900])
    assert {grid} == {bf.Grid([300, 900], [80, 40])} != {bf.Grid([300, 900], [80, 41])}


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        (([0.5, 1.5], [0.05]), "looks like seconds"),
        (([0, 500], [50]), "t1_ms must be positive"),
        (([500], []), "t2_ms must be a list"),
        ((np.ones((2, 2)) * 500, [50]), "t1_ms must be a list"),
        (([500, np.nan], [50]), "t1_ms holds NaN"),
        (([500],), "the grid has no t2_ms"),
        ((np.arange(100, 1e6), np.arange(1, 1e6)), "GB of memory"),
    ],
)
def test_a_bad_grid_is_named(axes, message):
    with pytest.raises(bf.InputError, match=message):
        bf.Dictionary(BSSFP, bf.Grid(*axes))


@pytest.mark.parametrize(
    ("images", "message"),
    [
        (np.ones((5, FRAMES)), "40 frames first"),
        (np.zeros((FRAMES, 5)), "all zero"),
        (np.full((FRAMES, 5), np.inf), "infinity"),
    ],
)
def test_bad_images_are_named(images, message):
    with pytest.raises(bf.InputError, match=message):
        bf.Dictionary(BSSFP, bf.Grid(T1_MS, T2_MS)).match(images)
