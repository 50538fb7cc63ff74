"""The standard deviations that noise gives the maps, from the Jacobian at the solution."""

import numpy as np

from blochfit import _core
from blochfit._checks import Array
from blochfit.maps import Deviations
from blochfit.methods.findings import paint
from blochfit.methods.lm.prior import Prior
from blochfit.methods.lm.term import Point, Term
from blochfit.methods.model import Estimate
from blochfit.methods.threads import one_blas_thread

_PROBES = 12
_PROBE_TOLERANCE = 0.02
_MOST_PROBE_ITERATIONS = 200


def _ceiling(term: Term, point: Point, variance: float) -> Array:
    """A damping that caps the deviation of an undetermined unknown at 100 times a long step."""
    return 1e-4 * variance * term.step_metric(point)


def _own_inverses(point: Point, damping: Array) -> Array:
    """Each voxel's covariance per unit of variance, were all other voxels known."""
    diagonal = np.einsum("vii->vi", point.blocks)
    blocks = point.blocks.copy()
    np.einsum("vii->vi", blocks)[...] += damping.T + 1e-13 * diagonal + 1e-200
    return np.linalg.inv(blocks)


def spread(term: Term, point: Point, variance: float) -> Array:
    """A quick figure for the larger relative deviation of T1 and T2 in each voxel."""
    inverses = _own_inverses(point, _ceiling(term, point, variance))
    times = np.einsum("vii->iv", inverses)[: len(term.model.sequence.parameters)]
    return np.sqrt(variance * term.problem.amplification * np.abs(times).max(axis=0))


def deviations(term: Term, estimate: Estimate, variance: float, prior: Prior | None) -> Deviations:
    """Maps of √(variance · diag H⁻¹), for noise of `variance` in each real number of the data."""
    model = term.model
    with one_blas_thread():
        point = term.at(estimate)
        damping = _ceiling(term, point, variance)
        if prior is None and isinstance(point.hessian, _core.GroupHessian):
            variances = point.hessian.variances(damping)
        else:
            variances = _sampled(term, point, damping, prior) if len(estimate) else damping
    stds = np.sqrt(variance * variances[: len(model.names)]) * np.abs(model.scales(point.estimate))
    shape = term.problem.sampling.shape
    images = (paint(std, point.estimate.voxels, shape) for std in stds)
    return dict(zip(model.names, images, strict=True))


def _sampled(term: Term, point: Point, damping: Array, prior: Prior | None) -> Array:
    """Solve the linearised fit for pure noise a few times.

    Without a prior, a voxel's own block gives most of its variance exactly. Only the rest, which
    the other voxels alias onto it, is left to the probes, so that few are needed.
    """
    rng, problem = np.random.default_rng(0), term.problem
    penalty, size = None, damping.size
    if prior is not None:
        pull, penalty = prior.linearise(point.estimate)
        size = len(pull)
    own = _own_inverses(point, damping) * (prior is None)
    probes = _PROBES if prior is None else 2 * _PROBES
    free, squares = np.ones(damping.shape, bool), np.zeros(damping.shape)
    for _ in range(probes):
        parts = rng.standard_normal((*problem.samples.shape, 2), np.finfo(problem.dtype).dtype)
        rhs = term.pull(point, parts.view(problem.dtype)[..., 0])
        rhs += term.penalty_probe(point, rng)
        step = _core.conjugate_gradients(
            point.hessian, point.blocks, damping, free, penalty, term.filter(point),
            np.pad(rhs.ravel(), (0, size - rhs.size)), _PROBE_TOLERANCE, 0.0, _MOST_PROBE_ITERATIONS,
        )[0]  # fmt: skip
        squares += (step[: rhs.size].reshape(rhs.shape) - np.einsum("vij,jv->iv", own, rhs)) ** 2
    return np.einsum("vii->iv", own) + squares / probes
