"""Steady the maps of a noisy scan with a prior. Its weight comes from the data."""

import blochfit as bf
from blochfit import simulation

truth = simulation.head_phantom((64, 64))
sequence = bf.IRbSSFP([40] * 80, tr_ms=20, half_pulse_ms=10)
sampling = bf.Cartesian(simulation.epi_mask(sequence.frames, truth.shape, 4))
scan = simulation.simulate(truth, sampling, sequence, snr=10)

for prior in (None, "tv"):
    maps = bf.reconstruct(scan, bf.LM(prior=prior))
    errors = simulation.errors(maps, truth)
    print(f"prior {prior}: T1 error {errors['t1_ms']:.3f}, T2 error {errors['t2_ms']:.3f}")
