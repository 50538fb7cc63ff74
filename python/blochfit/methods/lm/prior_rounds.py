"""The descents under a prior, from the fit without it."""

from copy import copy
from functools import partial
from typing import NamedTuple

from blochfit.methods import support
from blochfit.methods.lm.descent import descend
from blochfit.methods.lm.history import History
from blochfit.methods.lm.prior import Prior
from blochfit.methods.lm.rounds import Rounds
from blochfit.methods.lm.term import Point, Term

_ROUNDS = 4
_LAST_ITERATIONS = 20
_AT_STAKE = 0.5  # of the absorbed noise; a smaller penalty is not what limits the maps
_BLUR = 1.1  # the taper alone makes maps this much flatter


class Solution(NamedTuple):
    term: Term
    point: Point
    done: bool
    prior: Prior


def regularised(kind: str, weight: float, plain: Rounds, history: History) -> Solution:
    """Fit under the prior, with the corners of k-space held back or left to it.

    An object whose edges follow the grid gets flatter maps once the prior may fill the corners, and
    truer ones. Any other gets rougher maps, as the corners fill with what the model cannot fit.
    """
    term, point = plain.term, plain.point
    prior = Prior(kind, term, point)
    other = copy(prior)
    history.stage = kind.upper()
    held = _descents(term, point, prior, weight, history)
    if history.stopped or term.penalty(held.point) < _AT_STAKE * prior.absorbed:
        return held
    if (open_term := plain.open_term()) is None:
        return held
    other.forget(term.penalty(point))
    start, unrecorded = open_term.at(point.estimate), History.unrecorded(term.problem)
    trial = _descents(open_term, start, other, weight, unrecorded)
    energies = term.energies(held.point)
    strong = energies > 0.1 * support.typical(energies)  # the rest is ringing, of any phase
    before, after = (each.prior.roughness(each.point.estimate, strong) for each in (held, trial))
    if after >= before * (_BLUR if plain.tapered else 1):
        return held
    history.record(trial.point.cost, partial(open_term.residual, trial.point))
    return trial


def _descents(term: Term, point: Point, prior: Prior, weight: float, history: History) -> Solution:
    for factor in (*[1.0] * (_ROUNDS - 1), weight):
        point, _ = descend(term, point, history, 2, prior=prior)
        prior.sharpen(point, factor)
    return Solution(term, *descend(term, point, history, _LAST_ITERATIONS, prior=prior), prior)
