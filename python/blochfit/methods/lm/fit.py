"""One run of LM, from its start to its outcome."""

import math
from functools import partial

import numpy as np

from blochfit.methods.grid import Bounds
from blochfit.methods.identifiability import doubts
from blochfit.methods.lm import corners, multistart, probing, uncertainty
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

_FIRST_TOLERANCE = 3e-3
_ROUND_ITERATIONS = (3, 10)  # the first round is short, as its support is still generous
_MOST_ROUNDS = 30
_SLIGHT = 0.1  # of the cost: a later review with less at stake ends the run
_PRIOR_ROUNDS = 4
_LAST_PRIOR_ITERATIONS = 20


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
        """The default solver, and then the prior from its result."""
        history = self._history
        term, point, done = self._rounds(self._start.estimate() if estimate is None else estimate)
        regulariser = None
        if prior and weight > 0 and len(point.estimate) > 1 and point.cost > 4 * term.rounding:
            history.stage = prior.upper()
            regulariser = Prior(prior, weight, term, point)
            for _ in range(_PRIOR_ROUNDS):
                point, _ = descend(term, point, history, 2, prior=regulariser)
                regulariser.sharpen(point.estimate)
            point, done = descend(term, point, history, _LAST_PRIOR_ITERATIONS, prior=regulariser)

        if point.cost <= 4 * term.rounding:
            reason = "converged: the residual is at the rounding error"
        elif done:
            reason = "converged: the maps have stopped changing"
        else:
            reason = "stopped while the cost was still falling"
        return self._outcome(term, point, history.stopped or reason, regulariser)

    def _rounds(self, estimate: Estimate) -> tuple[Term, Point, bool]:
        """Descend in rounds. Between them the support is reviewed, and the term is refined."""
        problem, terms = self._problem, self._terms
        weight = 0.0 if problem.corners is None else corners.FULL
        term = terms.within(_FIRST_TOLERANCE, estimate, weight)
        point, done = self._first(term, estimate), False
        for number in range(_MOST_ROUNDS):
            point, done = self._descend(term, point, _ROUND_ITERATIONS[number > 0])
            if self._history.stopped:
                break
            if number >= 1 and (freed := self._rescued(term, point, number)) is not None:
                point, done = freed, False
            missed, variance = self._review.missed(term, point), term.variance(point)
            estimate, stake = self._review.revised(term, point, missed) or (point.estimate, None)
            noisy = corners.for_noise(problem, variance, missed) if weight else None
            lower = noisy is not None and noisy < weight / 2
            tolerance = self._tolerance(point)
            if lower or tolerance < terms.tolerance:
                weight = min(weight, noisy or weight)
                term = terms.within(tolerance, estimate, weight)
            elif done and (stake is None or (number >= 1 and stake < _SLIGHT)):
                trial = self._with_freer_corners(point, variance, weight) if noisy is None else None
                if trial is None:
                    return (
                        term,
                        point if stake is None else self._pruned(term, point, estimate),
                        True,
                    )
                term, point, weight = trial
                continue
            elif stake is None:
                continue
            point = term.at(estimate)
        return term, point, False

    def _rescued(self, term: Term, point: Point, seed: int) -> Point | None:
        grouped = isinstance(term, GroupTerm) and isinstance(point, GroupPoint)
        if grouped and "b0_hz" in self._model.names:
            return multistart.rescued(term, point, seed)
        return None

    def _pruned(self, term: Term, point: Point, revised: Estimate) -> Point:
        """Drop what the last review dropped, and leave its other slight changes."""
        kept = np.isin(point.estimate.voxels, revised.voxels)
        return point if kept.all() else term.at(point.estimate[kept])

    def _with_freer_corners(
        self, point: Point, variance: float, weight: float
    ) -> tuple[Term, Point, float] | None:
        """A step with less penalty on the corners, if the penalty was what caused the misfit."""
        if weight == 0:
            return None
        weight = corners.LOWERING * weight if weight > corners.NEGLIGIBLE else 0.0
        term = self._terms.within(self._terms.tolerance, point.estimate, weight)
        trial, _ = descend(term, term.at(point.estimate), History.unrecorded(self._problem), 1)
        return (
            (term, trial, weight) if term.variance(trial) < corners.CONVINCING * variance else None
        )

    def _first(self, term: Term, estimate: Estimate) -> Point:
        point = term.at(estimate)
        self._history.record(point.cost, partial(term.residual, point))
        return point

    def _descend(self, term: Term, point: Point, iterations: int) -> tuple[Point, bool]:
        if isinstance(term, GroupTerm) and isinstance(point, GroupPoint):
            return descend_groups(term, point, self._history, iterations)
        enough = (2 * self._terms.tolerance) ** 2 * self._problem.energy
        return descend(term, point, self._history, iterations, enough=enough)

    def _tolerance(self, point: Point) -> float:
        """The error that the signals may have: a share of what the residual does to a voxel."""
        problem = self._problem
        residual = math.sqrt(point.cost / problem.energy)
        present = self._terms.tolerance
        if residual < 3 * present:  # the term itself may be the limit, so look further
            return max(residual / 100, float(np.finfo(problem.dtype).eps))
        return residual / 10 if residual < 5 * present else present

    def _outcome(
        self,
        term: Term,
        point: Point,
        reason: str,
        prior: Prior | None,
    ) -> Outcome:
        problem, history = self._problem, self._history
        residual, variance = term.residual(point), term.variance(point)
        history.residuals[-1] = math.sqrt(energy(residual) / energy(problem.samples))
        missed = self._review.missed(term, point)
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
            spread=probing.spread(term, point, variance),
            deviations=partial(uncertainty.deviations, term, point.estimate, variance, prior),
            warnings=self._warnings,
        )
