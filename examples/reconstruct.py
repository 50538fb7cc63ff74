"""Reconstruct arrays of your own, judge the maps, and save them with a report."""

import numpy as np

import blochfit as bf
from blochfit import simulation

# Stand-ins for measured arrays: four coils see a quarter of the rows in each of 80 frames.
truth = simulation.head_phantom((64, 64))
sequence = bf.IRbSSFP([40] * 80, tr_ms=20, half_pulse_ms=10)
mask = simulation.epi_mask(sequence.frames, truth.shape, 4)
coils = simulation.coil_maps(4, truth.shape)
kspace = simulation.simulate(truth, bf.Cartesian(mask), sequence, coils=coils, snr=50).kspace

scan = bf.Scan(kspace, bf.Cartesian(mask), sequence)  # the coil maps are estimated
maps = bf.reconstruct(scan)
print(maps.summary)

sound = maps.status == 0
print(f"median T1: {np.median(maps.t1_ms[sound]):.0f} ± {np.median(maps.t1_std_ms[sound]):.0f} ms")
print(f"T1 error: {simulation.errors(maps, truth)['t1_ms']:.3f}")
maps.save("example-maps", report=True, overwrite=True)
