import numpy as np
import pytest

from blochfit import _core
from numerics import distance
from reference.matching import best_atoms

pytestmark = pytest.mark.usefixtures("isa")
both_kinds = pytest.mark.parametrize("parts", [1, 2])


def unit(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def curves(rng, count, length=21):
    """Atoms on a smooth surface, as those of a dictionary are."""
    rate, level = rng.uniform(0.2, 6, (count, 1)), rng.uniform(0.1, 2, (count, 1))
    return unit(level - (1 + level) * np.exp(-rate * np.linspace(0, 1, length)))


def search(atoms, queries, rank):
    basis = np.linalg.eigh(atoms.T @ atoms)[1][:, ::-1]
    inside, outside = basis[:, :rank], np.linalg.norm(queries @ basis[:, rank:], axis=(1, 2))
    return _core.Tree(atoms, atoms @ inside).search(queries, queries @ inside, outside)


def assert_exact(found, atoms, queries):
    index, products = best_atoms(atoms, queries)
    np.testing.assert_array_equal(found[0], index)
    assert distance(found[1], products) < 1e-14


@both_kinds
@pytest.mark.parametrize("count", [1, 2, 15, 16, 17, 255, 257, 4099])
@pytest.mark.parametrize("rank", [1, 3, 8, 21])
def test_the_best_atom_is_found(count, rank, parts, rng, on_any_threads):
    atoms = curves(rng, count)
    queries = rng.standard_normal((67, parts, 1)) * curves(rng, 67)[:, None]
    queries += np.geomspace(1e-4, 1, 67)[:, None, None] * rng.standard_normal(queries.shape)
    assert_exact(on_any_threads(search, atoms, queries, rank), atoms, queries)


@both_kinds
@pytest.mark.parametrize("length", [2, 3, 9])
def test_atoms_that_point_everywhere(length, parts, rng):
    atoms = unit(rng.standard_normal((700, length)))
    queries = rng.standard_normal((50, parts, length))
    assert_exact(search(atoms, queries, length - 1), atoms, queries)


@both_kinds
@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
def test_ties_too_near_for_single_precision(scale, parts, rng):
    atoms = unit(curves(rng, 1) + 1e-6 * rng.standard_normal((600, 21)))
    queries = scale * atoms[:, None] * rng.uniform(1, 2, (600, parts, 1))
    np.testing.assert_array_equal(search(atoms, queries, 21)[0], np.arange(600))


@both_kinds
def test_the_first_of_equal_atoms_wins(parts, rng):
    atoms = np.tile(curves(rng, 40), (20, 1))
    queries = np.repeat(atoms[:40, None], parts, axis=1)
    np.testing.assert_array_equal(search(atoms, queries, 5)[0], np.arange(40))


@both_kinds
def test_atoms_and_queries_of_zeros(parts, rng):
    atoms, queries = curves(rng, 300), rng.standard_normal((40, parts, 21))
    atoms[5::7], queries[::3] = 0, 0
    assert_exact(search(atoms, queries, 6), atoms, queries)


@both_kinds
def test_most_atoms_are_skipped(parts, rng):
    atoms, queries = curves(rng, 8000), np.repeat(curves(rng, 30)[:, None], parts, axis=1)
    assert 0 < search(atoms, queries, 8)[2] < 0.05 * len(atoms) * len(queries)


def test_a_query_that_is_nan_gets_some_atom(rng):
    assert 0 <= search(curves(rng, 300), np.full((1, 2, 21), np.nan), 4)[0].item() < 300


@pytest.mark.parametrize(
    ("atoms", "coordinates"), [((0, 4), (0, 2)), ((5, 4), (6, 2)), ((5, 4), (5, 0)), ((5,), (5, 2))]
)
def test_a_wrong_dictionary_is_refused(atoms, coordinates):
    with pytest.raises((ValueError, IndexError)):
        _core.Tree(np.ones(atoms), np.ones(coordinates))


@pytest.mark.parametrize(
    "shapes",
    [
        [(7, 3, 4), (7, 3, 2), 7],
        [(7, 1, 5), (7, 1, 2), 7],
        [(7, 1, 4), (7, 2, 2), 7],
        [(7, 1, 4), (7, 1, 3), 7],
        [(7, 1, 4), (7, 1, 2), 6],
    ],
)
def test_wrong_queries_are_refused(shapes):
    tree = _core.Tree(np.eye(4), np.eye(4, 2))
    with pytest.raises(ValueError):
        tree.search(*map(np.ones, shapes))
