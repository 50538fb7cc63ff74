"""Gradient-spoiled fingerprinting."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blochfit import _checks
from blochfit.sequences.train import PulseTrain


class FISP(PulseTrain):
    """Pulses at phase 0 with a spoiler gradient in each TR, simulated by extended phase graph.

    Args:
        tolerance: the error, in units of M0, that dropping high dephasing orders may cause.
            It defaults to 1e-6 in single precision and 1e-11 in double.

    `PulseTrain` describes the other arguments.
    """

    _kernel = "fisp"

    def __init__(
        self,
        flip_deg: ArrayLike,
        tr_ms: ArrayLike,
        *,
        te_ms: ArrayLike,
        ti_ms: float | None = 0.0,
        inversion_efficiency: float = 1.0,
        recovery_ms: float | None = None,
        pulses_per_frame: int = 1,
        slice_profile: ArrayLike | None = None,
        tolerance: float | None = None,
    ) -> None:
        super().__init__(
            flip_deg, tr_ms, _checks.real("te_ms", te_ms), ti_ms, inversion_efficiency,
            recovery_ms, pulses_per_frame, slice_profile,
        )  # fmt: skip
        self.tolerance = None if tolerance is None else _checks.number("tolerance", tolerance, 0, 1)

    def _train(self, dtype: np.dtype[Any]) -> dict[str, Any]:
        default = 1e-6 if dtype == np.complex64 else 1e-11
        tolerance = default if self.tolerance is None else self.tolerance
        return super()._train(dtype) | {"tolerance": tolerance}
