"""Time the bulk reading of an ISMRMRD file against a loop over `read_acquisition`.

Each reader runs in a process of its own, on the same file in the page cache. The loop reads the
first 10,000 readouts, and its time is scaled to all of them. Memory is the rise of the peak
resident size while reading. The exit status is 1 if blochfit is less than 10 times faster, or
needs more than 3 times the memory of the samples.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import ismrmrd
import numpy as np

import blochfit as bf
from blochfit.io import write_scan

LINES, SIDE = 100, 128  # readouts a frame, and the matrix
LOOPED = 10_000  # readouts that the loop reads


def write(path: Path, readouts: int, coils: int) -> None:
    frames, rng = readouts // LINES, np.random.default_rng(0)
    lines = rng.random((frames, SIDE)).argsort(axis=1) < LINES
    sampling = bf.Cartesian(np.broadcast_to(lines[..., None], (frames, SIDE, SIDE)))
    samples = rng.standard_normal((coils, 2 * sampling.measured), np.float32).view(np.complex64)
    scan = bf.Scan(samples, sampling, bf.IRbSSFP([45] * frames, 4.5), affine=np.eye(4))
    write_scan(scan, path)


def bulk(path: Path) -> np.ndarray:
    return bf.read_scan(path).samples


def loop(path: Path) -> np.ndarray:
    with ismrmrd.Dataset(str(path), create_if_needed=False) as file:
        count, first = min(LOOPED, file.number_of_acquisitions()), file.read_acquisition(0).data
        samples = np.empty((len(first), count, SIDE), np.complex64)
        for index in range(count):
            samples[:, index] = file.read_acquisition(index).data
    return samples


def measure(reader, path: Path) -> tuple[float, float, complex]:
    """Seconds, memory over that of the samples, and a sum that depends on their order."""
    unit = 1 if sys.platform == "darwin" else 1024
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    samples = reader(path)
    seconds = time.perf_counter() - start
    rise = unit * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
    some = samples.reshape(len(samples), -1)[:, : LOOPED * SIDE : 997].ravel().astype(complex)
    return seconds, rise / samples.nbytes, complex(some @ np.arange(len(some)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readouts", type=int, default=100_000)
    parser.add_argument("--coils", type=int, default=4)
    arguments = parser.parse_args()
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, context.Pool(1, maxtasksperchild=1) as pool:
        path = Path(folder) / "raw.h5"
        pool.apply(write, (path, arguments.readouts, arguments.coils))
        print(
            f"{arguments.readouts:,} readouts of {arguments.coils} coils × {SIDE} samples, "
            f"{path.stat().st_size / 1e6:,.0f} MB"
        )
        ours, theirs = (pool.apply(measure, (reader, path)) for reader in (bulk, loop))
    looping = theirs[0] * max(1, arguments.readouts / LOOPED)
    print(f"blochfit.read_scan{ours[0]:8.2f} s, in {ours[1]:.2f} × the memory of the samples")
    print(f"read_acquisition  {looping:8.2f} s")
    same = ours[2] == theirs[2]
    print(f"{looping / ours[0]:.0f} times faster; the samples {'agree' if same else 'DIFFER'}")
    return 0 if same and looping >= 10 * ours[0] and ours[1] <= 3 else 1


if __name__ == "__main__":
    sys.exit(main())
