"""Fit a signal model of your own: here, spin echoes at several echo and repetition times."""

import numpy as np

import blochfit as bf
from blochfit import simulation


class SpinEcho(bf.Sequence):
    def __init__(self, tr_ms: np.ndarray, te_ms: np.ndarray) -> None:
        self.tr_ms, self.te_ms, self.frames = tr_ms, te_ms, len(tr_ms)

    def signal(self, t1_ms: np.ndarray, t2_ms: np.ndarray) -> np.ndarray:
        recovered = 1 - np.exp(-np.divide.outer(self.tr_ms, t1_ms))
        return recovered * np.exp(-np.divide.outer(self.te_ms, t2_ms))


sequence = SpinEcho(np.repeat([300, 1000, 3000, 8000], 4), np.tile([10, 40, 100, 250], 4))
truth = simulation.head_phantom((48, 48))
sampling = bf.Cartesian(simulation.epi_mask(sequence.frames, truth.shape, 1))
maps = bf.reconstruct(simulation.simulate(truth, sampling, sequence, snr=200))
print(maps.summary)
print(f"T1 error: {simulation.errors(maps, truth)['t1_ms']:.3f}")
