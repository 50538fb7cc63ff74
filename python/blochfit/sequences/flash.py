"""Inversion-recovery spoiled gradient echo."""

from numpy.typing import ArrayLike

from blochfit.sequences.train import PulseTrain


class IRFLASH(PulseTrain):
    """Look-Locker with ideal spoiling. It has no T2: the decay until TE is part of the density.

    `PulseTrain` describes the arguments.
    """

    parameters = ("t1_ms",)
    _kernel = "flash"

    def __init__(
        self,
        flip_deg: ArrayLike,
        tr_ms: ArrayLike,
        *,
        te_ms: ArrayLike = 0.0,
        ti_ms: float | None = 0.0,
        inversion_efficiency: float = 1.0,
        recovery_ms: float | None = None,
        pulses_per_frame: int = 1,
        slice_profile: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            flip_deg, tr_ms, te_ms, ti_ms, inversion_efficiency, recovery_ms, pulses_per_frame,
            slice_profile,
        )  # fmt: skip
