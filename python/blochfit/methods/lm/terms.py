"""Choosing the cheapest data term that does not limit the accuracy."""

import math
import os
from functools import reduce

import numpy as np

from blochfit._checks import Array
from blochfit.methods.encoding import Encoding
from blochfit.methods.lm.group_term import GroupTerm
from blochfit.methods.lm.start import Start
from blochfit.methods.lm.subspace_term import SubspaceTerm
from blochfit.methods.lm.table import Table
from blochfit.methods.lm.term import Term
from blochfit.methods.model import Estimate, Model
from blochfit.methods.noise import outer_samples
from blochfit.methods.problem import Problem, energy
from blochfit.sampling import NonCartesian
from blochfit.sampling.kernel import mixing_is_cheaper

_CORNER_WEIGHT = float(os.environ.get("CW", 10))


class Terms:
    """Makes data terms, and keeps the costly parts from one to the next."""

    def __init__(self, problem: Problem, model: Model, start: Start) -> None:
        self._problem, self._model, self._start = problem, model, start
        self._groups = GroupTerm(problem, model) if GroupTerm.suits(problem, model) else None
        self._encoding: Encoding | None = None
        self._table: Table | None = None
        self.tolerance = 0.0 if self._groups else math.inf
        """The relative error of the signals in the latest term."""

    def within(
        self, tolerance: float, estimate: Estimate, variance: float = 0, tabulate: bool = True
    ) -> Term:
        """A term whose signals have at most that relative error around the estimate.

        Args:
            variance: that of the residual, which sets the penalty on unmeasured corners.
        """
        if self._groups is not None:
            return self._groups
        if tolerance < self.tolerance:
            self._refine(tolerance, estimate, tabulate)
        assert self._encoding is not None
        return SubspaceTerm(self._encoding, self._model, self._table, self._corners(variance))

    def _refine(self, tolerance: float, estimate: Estimate, tabulate: bool) -> None:
        problem, subspace = self._problem, self._start.subspace
        # The voxels at hand set the rank. Any other tissue may have ten times their error.
        ranks = [subspace.rank(tolerance, estimate), subspace.rank(10 * tolerance)]
        rank = max(self._start.basis.shape[1], *(r or problem.sampling.frames for r in ranks))
        basis = subspace.basis(rank)
        if None in ranks or not mixing_is_cheaper(problem.sampling, basis):
            self._encoding, self._table, self.tolerance = Encoding(problem, None), None, 0.0
            return
        previous = self._encoding or vars(self._start).get("encoding")
        if previous is None or len(previous.rhs) != rank:
            previous = Encoding(problem, basis, smaller=previous)
        self._encoding, self.tolerance = previous, tolerance
        self._table = None
        if tabulate:
            self._table = Table.if_worthwhile(self._model, basis, estimate, tolerance / 3)

    def _corners(self, variance: float) -> Array | None:
        """A penalty on the corners of k-space that a radial or spiral readout never reaches.

        Without it the fit fills them with whatever the model cannot explain. It is a Gaussian
        prior with a share of the power at the rim, so it vanishes with the residual.
        """
        problem, sampling = self._problem, self._problem.sampling
        if not isinstance(sampling, NonCartesian) or variance == 0 or _CORNER_WEIGHT == 0:
            return None
        reach = np.linalg.norm(sampling.points / sampling.shape, axis=1).max()
        squares = reduce(np.add.outer, [np.fft.fftfreq(n) ** 2 for n in sampling.kernel_shape])
        outside = np.sqrt(squares) > reach + 0.5 / max(sampling.shape)
        rim = problem.samples[:, outer_samples(problem, 0.1)]
        power = sampling.frames * energy(rim) / rim.shape[1]
        if not outside.any() or power == 0:
            return None
        return (outside * (_CORNER_WEIGHT * 2 * variance / power)).astype(np.float32)
