"""Compare trains of flip angles before scanning, by the least error that noise will leave."""

import numpy as np

import blochfit as bf
from blochfit import simulation

frames, truth = 80, simulation.head_phantom((48, 48))
sampling = bf.Cartesian(simulation.epi_mask(frames, truth.shape, 4))
trains = {"10°": [10] * frames, "40°": [40] * frames, "10° to 70°": np.linspace(10, 70, frames)}

for name, flip_deg in trains.items():
    bound = simulation.cramer_rao(truth, sampling, bf.IRbSSFP(flip_deg, tr_ms=20), noise_std=0.2)
    t1, t2 = (np.median(std[truth.support]) for std in (bound.t1_std_ms, bound.t2_std_ms))
    print(f"{name:10}  T1 ± {t1:5.1f} ms  T2 ± {t2:4.1f} ms")
