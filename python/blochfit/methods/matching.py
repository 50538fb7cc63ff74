"""What the dictionary methods share."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from blochfit._checks import Array
from blochfit.errors import InputError
from blochfit.methods import support
from blochfit.methods.encoding import Encoding
from blochfit.methods.grid import Grid
from blochfit.methods.identifiability import doubts
from blochfit.methods.method import Method, Outcome
from blochfit.methods.model import DEFAULT_BOUNDS, Estimate
from blochfit.methods.noise import outer_noise
from blochfit.methods.problem import Problem, Progress, energy, voxel_energy
from blochfit.methods.projector import Projector
from blochfit.methods.subspace import Subspace

Record = Callable[[float], None]

_DEFAULT_RATIO = 1.02  # between neighbours of the default grid
_SUBSPACE_ERROR = 1e-5  # far below the distance between neighbouring atoms


@dataclass(frozen=True, repr=False)
class DictionaryMethod(Method):
    """A method whose maps take the values of a grid.

    Args:
        grid: by default T1 and T2 across their bounds, in steps of 2%.
    """

    grid: Grid | None = None
    _name: ClassVar[str]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.grid, Grid | None):
            raise InputError(f"grid must be a Grid, found {type(self.grid).__name__}")

    def _run(self, problem: Problem, progress: Progress) -> Outcome:
        progress("dictionary", 0, None)
        grid = self.grid or Grid.spanning({**DEFAULT_BOUNDS, **self.bounds}, _DEFAULT_RATIO)
        axes = grid._axes_for(problem.sequence, self.bounds)
        box = {name: (float(values[0]), float(values[-1])) for name, values in axes.items()}
        model = self._model(problem, tuple(axes), box)
        warnings = doubts(model, strict=False)
        known = {name: (values.min(), values.max()) for name, values in problem.known.items()}
        subspace = Subspace(model, box | known)
        basis = subspace.basis(subspace.rank(_SUBSPACE_ERROR if problem.is_even else 1e-4))
        # Density compensation lets a gradient step reach the edge of k-space as soon as its centre.
        encoding = Encoding(problem, basis, compensated=True)
        residuals: list[float] = []

        def record(cost: float) -> None:
            residuals.append(float(np.sqrt(cost / encoding.energy)))
            progress(self._name, len(residuals) - 1, residuals[-1])

        voxels, project = problem.candidates, Projector(model, axes, basis)
        record(encoding.energy)
        estimate, x, termination = self._iterate(encoding, project, voxels, record)

        residual = problem.forward(x, voxels, basis) - problem.samples
        residuals[-1] = float(np.sqrt(energy(residual) / problem.energy))
        missed = problem.adjoint(residual, basis).astype(np.complex64)
        missed = problem.compensation(len(missed)).on(np.arange(problem.size))(missed)
        energies = voxel_energy(x) * problem.gain[voxels]
        if problem.support is None:
            variance = (
                min(outer_noise(problem, residual, 0), energy(residual) / residual.size)
                / problem.parts
            )
            kept = energies > support.threshold(problem, energies, variance)
            estimate, energies = estimate[kept], energies[kept]
        left = voxel_energy(missed) / problem.gain.clip(1e-30)
        return Outcome(
            model, estimate, residual, left, energies, residuals, termination, warnings=warnings
        )

    @abstractmethod
    def _iterate(
        self, encoding: Encoding, project: Projector, voxels: Array, record: Record
    ) -> tuple[Estimate, Array, str]:
        """Return the estimate, its coefficients, and why it stopped. `record` takes each cost."""
