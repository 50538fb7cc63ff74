"""One run of LM, from its start to its outcome."""

import math
import os
from functools import partial

import numpy as np

from blochfit._checks import Array
from blochfit.methods.grid import Bounds
from blochfit.methods.identifiability import doubts
from blochfit.methods.lm import uncertainty
from blochfit.methods.lm.descent import descend
from blochfit.methods.lm.group_descent import descend_groups
from blochfit.methods.lm.group_term import GroupPoint, GroupTerm
from blochfit.methods.lm.history import History
from blochfit.methods.lm.prior import Prior
from blochfit.methods.lm.review import Review
from blochfit.methods.lm.schedule import Damping, follow
from blochfit.methods.lm.start import Start
from blochfit.methods.lm.term import Point, Term
from blochfit.methods.lm.terms import Terms
from blochfit.methods.method import Outcome
from blochfit.methods.model import Estimate, Model
from blochfit.methods.problem import Problem, energy, voxel_energy

_FIRST_TOLERANCE = float(os.environ.get("FT", 3e-3))
_FIRST_ITERATIONS = 3  # before the first review, while the support is still generous
_ITERATIONS_BETWEEN_REVIEWS = 10
_MOST_ROUNDS = 20
_PRIOR_ROUNDS = 4


class Fit:
    def __init__(self, problem: Problem, model: Model, given: Bounds, history: History) -> None:
        self._problem, self._model, self._history = problem, model, history
        self._warnings = doubts(model, strict=True)
        self._start = Start(problem, model, given)
        self._terms = Terms(problem, model, self._start)
        self._review = Review(self._start, problem.size)

    def scheduled(self, estimate: Estimate | None, damping: Damping, project: bool) -> Outcome:
        """The paper's algorithm, on a fixed support and signals that are as good as exact."""
        estimate = self._start.estimate() if estimate is None else estimate
        term = self._terms.within(1e-6, estimate, tabulate=project)
        point, reason = follow(term, self._first(term, estimate), self._history, damping, project)
        return self._outcome(term, point, reason, None)

    def adaptive(self, estimate: Estimate | None, prior: str | None, weight: float) -> Outcome:
        """Descend in rounds. Between them the support is reviewed, and the term follows the noise."""
        history, terms = self._history, self._terms
        estimate = self._start.estimate() if estimate is None else estimate
        term = terms.within(_FIRST_TOLERANCE, estimate)
        point = self._first(term, estimate)
        iterations, variance, done, missed = _FIRST_ITERATIONS, 0.0, False, None
        for _ in range(_MOST_ROUNDS):
            point, done = self._descend(term, point, iterations)
            missed = self._review.missed(term, point)
            if history.stopped:
                break
            revised = self._review.revised(term, point, missed)
            estimate = point.estimate if revised is None else revised
            tolerance, now = self._tolerance(term, point), term.variance(point)
            stale = tolerance < terms.tolerance / 2 or not variance / 3 <= now <= 3 * variance
            renewed = terms.within(tolerance, estimate, now) if stale else term
            if done and revised is None and renewed.equals(term):
                break
            if stale:
                term, variance = renewed, now
            point, iterations, missed = term.at(estimate), _ITERATIONS_BETWEEN_REVIEWS, None

        regulariser = None
        if prior is not None and weight > 0 and len(point.estimate) and point.cost > term.rounding:
            history.stage, missed = prior.upper(), None
            regulariser = Prior(prior, weight, term, point)
            for _ in range(_PRIOR_ROUNDS):
                regulariser.calibrate(point)
                point, done = descend(term, point, history, 3, prior=regulariser)
            point, done = descend(term, point, history, 15, prior=regulariser)

        if point.cost <= 4 * term.rounding:
            reason = "converged: the residual is at the rounding error"
        elif done:
            reason = "converged: the cost has stalled"
        else:
            reason = "stopped while the cost was still falling"
        return self._outcome(term, point, history.stopped or reason, regulariser, missed)

    def _first(self, term: Term, estimate: Estimate) -> Point:
        point = term.at(estimate)
        self._history.record(point.cost, partial(term.residual, point))
        return point

    def _descend(self, term: Term, point: Point, iterations: int) -> tuple[Point, bool]:
        if isinstance(term, GroupTerm) and isinstance(point, GroupPoint):
            return descend_groups(term, point, self._history, iterations)
        enough = (2 * self._terms.tolerance) ** 2 * self._problem.energy
        return descend(term, point, self._history, iterations, enough=enough)

    def _tolerance(self, term: Term, point: Point) -> float:
        """The error that the signals may have: a share of what the residual does to a voxel."""
        problem = self._problem
        residual = math.sqrt(point.cost / problem.energy)
        if residual < 4 * self._terms.tolerance:  # the term itself is the limit, so look further
            return max(residual / 300, float(np.finfo(problem.dtype).eps))
        return residual / 10

    def _outcome(
        self,
        term: Term,
        point: Point,
        reason: str,
        prior: Prior | None,
        missed: Array | None = None,
    ) -> Outcome:
        problem, history = self._problem, self._history
        residual, variance = term.residual(point), term.variance(point)
        history.residuals[-1] = math.sqrt(energy(residual) / problem.energy)
        missed = self._review.missed(term, point) if missed is None else missed
        if problem.noise_variance is not None:
            variance = max(variance, problem.noise_variance / 2)
        return Outcome(
            self._model,
            point.estimate,
            residual,
            voxel_energy(missed) * problem.gain,
            term.energies(point),
            history.residuals,
            reason,
            variance=variance,
            spread=uncertainty.spread(term, point, variance),
            deviations=partial(uncertainty.deviations, term, point.estimate, variance, prior),
            warnings=self._warnings,
        )
