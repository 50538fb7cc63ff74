"""The default solver: descents, between which the support is reviewed and the term is refined."""

import math
from functools import partial

import numpy as np

from blochfit.methods.lm import corners, multistart
from blochfit.methods.lm.descent import descend
from blochfit.methods.lm.group_descent import descend_groups
from blochfit.methods.lm.group_term import GroupPoint, GroupTerm
from blochfit.methods.lm.history import History
from blochfit.methods.lm.review import Review
from blochfit.methods.lm.terms import Terms
from blochfit.methods.model import Estimate
from blochfit.methods.noise import is_noise

_FIRST_TOLERANCE = 3e-3
_ITERATIONS = (3, 10)  # the first round is short, as its support is still generous
_MOST_ROUNDS = 30
_SLIGHT = 0.1  # of the cost: a later review with less at stake ends the run
_SLIGHT_IN_NOISE = 0.003  # there the model holds, and so what the review finds is real


class Rounds:
    """Holds the present term and point.

    Args:
        weight: of the penalty on the corners of k-space. It falls as far as the data allows.
    """

    def __init__(
        self, terms: Terms, review: Review, history: History, estimate: Estimate, weight: float
    ) -> None:
        self._terms, self._review, self._history, self.weight = terms, review, history, weight
        self.term = terms.within(_FIRST_TOLERANCE, estimate, weight)
        self.point = self.term.at(estimate)
        history.record(self.point.cost, partial(self.term.residual, self.point))

    def run(self) -> bool:
        """Return whether the fit has come to rest."""
        for number in range(_MOST_ROUNDS):
            done = self._descend(_ITERATIONS[number > 0])
            if self._history.stopped:
                break
            if number > 0 and (done or number > 1) and self._rescue(seed=number):
                done = False
            if self._revise(done, number):
                return True
        return False

    def _descend(self, iterations: int) -> bool:
        term, point, history = self.term, self.point, self._history
        if isinstance(term, GroupTerm) and isinstance(point, GroupPoint):
            self.point, done = descend_groups(term, point, history, iterations)
        else:
            enough = (2 * self._terms.error) ** 2 * term.problem.energy
            self.point, done = descend(term, point, history, iterations, enough=enough)
        return done

    def _rescue(self, seed: int) -> bool:
        term, point, freed = self.term, self.point, None
        if isinstance(term, GroupTerm) and isinstance(point, GroupPoint):
            freed = multistart.rescued(term, point, seed)
        self.point = freed or point
        return freed is not None

    def _revise(self, done: bool, number: int) -> bool:
        """Prepare the next round, or return true if there is to be none."""
        term, point, weight = self.term, self.point, self.weight
        missed, variance = self._review.missed(term, point), term.variance(point)
        estimate, stake = self._review.revised(term, point, missed) or (point.estimate, None)
        noisy = is_noise(term.problem, variance, missed)
        wanted = corners.for_noise(term.problem, variance) if weight and noisy else weight
        if number > 0 and self._penalty_exceeds(corners.GUILTY):
            wanted = corners.LOWERING * weight
        slight = 0.0 if number == 0 else _SLIGHT_IN_NOISE if noisy and number < 4 else _SLIGHT
        tolerance = self._tolerance()
        if wanted < weight / 2 or tolerance < self._terms.tolerance:
            self.weight = min(weight, wanted)
            self.term = self._terms.within(tolerance, estimate, self.weight)
            self.point = self.term.at(estimate)
        elif done and (stake is None or stake < slight):
            if self._free_corners(variance):
                return False
            kept = np.isin(point.estimate.voxels, estimate.voxels)
            if not kept.all():  # the review's other slight changes are left out
                self.point = term.at(point.estimate[kept])
            return True
        elif stake is not None:
            self.point = term.at(estimate)
        return False

    def _penalty_exceeds(self, share: float) -> bool:
        penalty = self.term.penalty(self.point)
        share *= 1 if self.weight > corners.FULL / 5 else corners.LOWERED
        return self.weight > corners.LEAST and penalty > share * (self.point.cost - penalty)

    def _free_corners(self, variance: float) -> bool:
        """Take two steps with less penalty on the corners, if the penalty caused the misfit."""
        if not self._penalty_exceeds(corners.SUSPECT):
            return False
        weight = corners.LOWERING * self.weight
        estimate = self.point.estimate
        term = self._terms.within(self._terms.tolerance, estimate, weight)
        trial, _ = descend(term, term.at(estimate), History.unrecorded(term.problem), 2)
        if term.variance(trial) >= corners.CONVINCING * variance:
            return False
        self.term, self.point, self.weight = term, trial, weight
        return True

    def _tolerance(self) -> float:
        """The error that the signals may have: a share of what the residual does to a voxel."""
        problem, error = self.term.problem, self._terms.error
        misfit = max(self.point.cost - self.term.penalty(self.point), 0.0)
        residual = math.sqrt(misfit / problem.energy)
        if residual > 4 * error:
            return self._terms.tolerance
        # If the term itself may be the limit, look further; but a penalty falls only in steps.
        share = 0.01 if residual < 3 * error and self.weight == 0 else 0.1
        return max(share * residual, float(np.finfo(problem.dtype).eps))
