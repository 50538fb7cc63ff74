"""LM on aliasing groups, where each has its own damping and stops on its own."""

from functools import partial

import numpy as np

from blochfit.methods.lm.descent import FIRST_DAMPING, LEAST_DAMPING
from blochfit.methods.lm.group_term import GroupPoint, GroupTerm
from blochfit.methods.lm.history import History

_SETTLED = 0.01  # in noise variances: the step is then a tenth of a standard deviation
_NEAR_FLOOR = 1e3


def descend_groups(
    term: GroupTerm, point: GroupPoint, history: History, iterations: int
) -> tuple[GroupPoint, bool]:
    """Iterate until no group can gain any more. Return the point, and whether that was reached."""
    model, groups = term.model, point.groups
    metric, floors = term.step_metric(point), term.floors(groups)
    strength = np.full(len(groups.ids), FIRST_DAMPING)
    live = groups.costs > floors
    for _ in range(iterations):
        if history.stopped or not live.any():
            break
        now = groups[live]
        variance = now.costs / term.spare(now.sizes)
        damping = metric.compress(np.repeat(live, groups.sizes), axis=1)
        damping *= np.repeat(strength[live] * variance, now.sizes)
        step = now.hessian.solve(damping, model.free(now.estimate, now.gradient), -now.gradient)
        promised = now.dot(step, damping * step - now.gradient)
        # A damping of s hides at most the factor 1 + s of the gain from a step of unit length.
        worth = promised > _SETTLED * variance / (1 + np.minimum(strength[live], FIRST_DAMPING))
        live[live] = worth
        if not worth.any():
            break
        voxels = np.repeat(worth, now.sizes)
        moved = model.moved(now.estimate[voxels], step[:, voxels])
        trial = term.linearise(
            now.ids[worth], now.sizes[worth], moved, stride=groups.matrices.shape[1]
        )
        ratio = (now.costs[worth] - trial.costs) / promised[worth]
        factor = np.select([ratio > 0.7, ratio > 0.25, ratio > 0], [0.1, 0.7, 3], 10)
        strength[live] = np.maximum(strength[live] * factor, np.where(ratio > 0, LEAST_DAMPING, 1))
        taken = live.copy()
        taken[live] = ratio > 0
        groups.overwrite(taken, trial[ratio > 0])
        # Close to the floor, a step that gains little has met the rounding of the signals.
        live[live] = (ratio > 0.25) | (now.costs[worth] > _NEAR_FLOOR * floors[live])
        live &= groups.costs > floors
        history.record(term.cost(groups), partial(term.samples_of, groups))
    return term.point(groups), not live.any()
