"""How time and memory grow with ten times the voxels, frames or coils, and how fast we start.

The scans have random rows and noise, so they are fitted in the subspace. The exit status is 1 if
ten times the job costs more than 15 times the time, as it would with a step worse than N log N.
"""

import argparse
import sys
import time
from collections.abc import Callable

import numpy as np

import blochfit as bf
from blochfit import simulation
from measure import fastest, print_heading, print_row, run_command, run_function

JOBS = {
    "64², 100 frames, 1 coil": (64, 100, 1),
    "ten times the voxels": (200, 100, 1),
    "ten times the frames": (64, 1000, 1),
    "ten times the coils": (64, 100, 10),
}


def inputs(side: int, frames: int, coils: int) -> tuple:
    """Every train lasts two seconds, so that all have about the same subspace."""
    shape, tr_ms = (side, side), 2000 / frames
    mask = simulation.random_mask(frames, shape, 0.25, rows=True)
    maps = simulation.coil_maps(coils, shape) if coils > 1 else None
    scan = simulation.simulate(
        simulation.head_phantom(shape), bf.Cartesian(mask), train(frames, tr_ms), coils=maps, snr=50
    )
    return scan.samples.astype(np.complex64), mask, tr_ms, maps


def train(frames: int, tr_ms: float) -> bf.IRbSSFP:
    return bf.IRbSSFP([40] * frames, tr_ms, half_pulse_ms=tr_ms / 2)


def job(samples, mask, tr_ms, coils) -> Callable[[], float]:
    scan = bf.Scan(samples, bf.Cartesian(mask), train(len(mask), tr_ms), coils)

    def iteration_seconds() -> float:
        stamps = []
        bf.reconstruct(scan, progress=lambda *_: stamps.append(time.perf_counter()))
        return float(np.median(np.diff(stamps[1:])))

    return iteration_seconds


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=2)
    threads, seconds = parser.parse_args(argv).threads, []
    print_heading(f"Growth, threads: {threads}")
    for name, sizes in JOBS.items():
        arrays = inputs(*sizes)
        run = fastest(lambda a=arrays: run_function(job, *a, threads=threads), 3)
        print_row(name, run, f"an iteration takes {1000 * run.value:.0f} ms")
        seconds.append(run.seconds)

    print_heading("Starting")
    for words in (["-c", "import numpy"], ["-c", "import blochfit"], ["-m", "blochfit", "--help"]):
        run = fastest(lambda w=words: run_command([sys.executable, *w], threads=threads), 5)
        print_row(" ".join(words[1:]), run)
    return int(max(seconds) > 15 * seconds[0])


if __name__ == "__main__":
    sys.exit(main())
