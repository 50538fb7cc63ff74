import numpy as np
import pytest

from blochfit import _core
from numerics import by_precision, complex_normal, distance
from reference import step as reference

pytestmark = pytest.mark.usefixtures("isa")

FRAMES = 9


def problem(rng, cell=3, slopes=2, densities=2, coils=2, dtype=complex, groups=19):
    """The arguments of `linearise_groups`. The groups are of all sizes, and some are empty."""
    sizes = (cell - np.arange(groups)) % (cell + 1)
    voxels, unknowns, rows = sizes.sum(), slopes + densities, 5 * cell + 2
    return {
        "starts": np.append(0, sizes.cumsum()),
        "members": np.concatenate([rng.permutation(cell)[:size] for size in sizes]),
        "frames": np.arange(rows) % FRAMES,
        "phases": complex_normal(rng, rows, cell),
        "coils": complex_normal(rng, coils, voxels) if coils else None,
        "data": complex_normal(rng, groups, max(coils, 1), rows, dtype=dtype),
        "signals": complex_normal(rng, 1 + slopes, FRAMES, voxels, dtype=dtype),
        "weights": complex_normal(rng, unknowns, voxels),
        "rho": complex_normal(rng, voxels),
        "matrices": np.zeros((groups, (unknowns * cell) ** 2)),
    }


def dense(given):
    """The encoding, and its product with the Jacobian."""
    encoding = reference.folding(*list(given.values())[:5], FRAMES)
    return encoding, encoding @ reference.jacobian(given["signals"], given["weights"])


def linearised(given):
    _core.linearise_groups(*given.values())
    return _core.GroupHessian(given["starts"], given["matrices"], len(given["weights"]))


@pytest.mark.parametrize(
    ("cell", "slopes", "densities", "coils"),
    [(1, 2, 2, 0), (2, 0, 1, 1), (3, 1, 2, 3), (4, 2, 1, 0), (5, 4, 2, 2), (8, 2, 2, 0)],
)
def test_the_linearisation_is_the_dense_one(
    cell, slopes, densities, coils, dtype, rng, on_any_threads
):
    given = problem(rng, cell, slopes, densities, coils, dtype)
    residual, costs, gradient = on_any_threads(_core.linearise_groups, *given.values())
    encoding, columns = dense(given)
    miss = encoding @ (given["signals"][0] * given["rho"]).ravel() - given["data"].ravel()
    limit = by_precision(dtype, 1e-6, 1e-13)
    assert distance(residual, miss.reshape(given["data"].shape)) < limit
    assert distance(costs, (np.abs(miss) ** 2).reshape(len(costs), -1).sum(axis=1)) < limit
    assert distance(gradient.ravel(), (columns.conj().T @ miss).real) < limit

    hessian, matrix = linearised(given), reference.gram(columns)
    step = rng.standard_normal(gradient.shape)
    assert distance(on_any_threads(hessian, step).ravel(), matrix @ step.ravel()) < limit
    assert distance(hessian.blocks(), reference.voxel_blocks(matrix, len(step))) < limit


@pytest.mark.parametrize("cell", [1, 3, 8])
def test_the_step_and_the_variances_are_the_dense_ones(cell, rng, on_any_threads):
    given = problem(rng, cell)
    hessian, shape = linearised(given), given["weights"].shape
    damping, free, rhs = rng.random(shape), rng.random(shape) > 0.2, rng.standard_normal(shape)
    system = reference.gram(dense(given)[1]) + np.diag(damping.ravel())
    step = on_any_threads(hessian.solve, damping, free, rhs)
    assert distance(step.ravel(), reference.solve(system, rhs.ravel(), free.ravel())) < 1e-11
    assert not step[~free].any()
    variances = on_any_threads(hessian.variances, damping)
    assert distance(variances.ravel(), np.diag(np.linalg.inv(system))) < 1e-11


def test_a_singular_system_is_solved_where_it_can_be(rng):
    given = problem(rng)
    given["weights"][:2, ::3] = 0  # empty voxels
    given["signals"][2] = given["signals"][1]  # parameters that cannot be told apart
    given["weights"][1] = given["weights"][0]
    hessian, shape = linearised(given), given["weights"].shape
    rhs = hessian(rng.standard_normal(shape))
    assert distance(hessian(hessian.solve(np.zeros(shape), np.ones(shape, bool), rhs)), rhs) < 1e-9


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        *((name, lambda a: a[:-1].copy()) for name in ("starts", "members", "phases", "rho")),
        *((name, lambda a: a[..., :-1].copy()) for name in ("coils", "data", "weights")),
        ("starts", lambda a: a + 1),
        ("starts", lambda a: -a),
        ("starts", lambda a: a * 2**40),
        ("members", lambda a: a + 1),
        ("frames", lambda a: a - 1),
        ("frames", lambda a: a + 1),
        ("signals", lambda a: a.astype(np.complex64)),
        ("signals", lambda a: a[:1]),
        ("matrices", lambda a: a[:, :-1].copy()),
    ],
)
def test_wrong_arguments_are_refused(name, spoil, rng):
    given = problem(rng)
    given[name] = spoil(given[name])
    with pytest.raises(ValueError):
        _core.linearise_groups(*given.values())


def test_vectors_of_the_wrong_shape_are_refused(rng):
    given = problem(rng)
    hessian, good, bad = linearised(given), np.ones(given["weights"].shape), np.ones((4, 3))
    for call in (hessian, hessian.variances, lambda x: hessian.solve(good, good > 0, x)):
        with pytest.raises(ValueError):
            call(bad)
