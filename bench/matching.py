"""Exact dictionary matching, beside products of all atoms and voxels in numpy's complex64.

An error is the share of some voxels that got a worse atom than a full search in double precision
finds. The exit status is 1 if blochfit makes one, or is less than 20 times as fast.
"""

import argparse
import sys

import numpy as np

import blochfit as bf
from measure import fastest, print_heading, print_ratio, print_row, run_function

SEQUENCE = bf.IRbSSFP.paper([10] * 80, 10)
GRID = bf.Grid(t1_ms=15.0 * np.arange(1, 367), t2_ms=1.5 * np.arange(1, 367))
T1, T2 = (axis.ravel() for axis in np.meshgrid(GRID.t1_ms, GRID.t2_ms, indexing="ij"))
BLOCK, CHECKED = 128, 512  # voxels


def noisy_voxels(count: int, snr: float) -> np.ndarray:
    rng = np.random.default_rng(0)
    signals = SEQUENCE.signal(rng.uniform(300, 5000, count), rng.uniform(30, 500, count))
    signals *= np.exp(2j * np.pi * rng.random(count))
    noise = rng.standard_normal((*signals.shape, 2)).view(complex)[..., 0]
    return (signals + noise * np.linalg.norm(signals) / np.linalg.norm(noise) / snr).astype("c8")


def unit_atoms(t1_ms: np.ndarray, t2_ms: np.ndarray) -> np.ndarray:
    atoms = SEQUENCE.signal(t1_ms, t2_ms)
    atoms /= np.linalg.norm(atoms, axis=0)
    return atoms


def best_of(atoms: np.ndarray, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    blocks = np.array_split(voxels.conj().T, -(-voxels.shape[1] // BLOCK))
    index = np.concatenate([np.abs(block @ atoms).argmax(axis=1) for block in blocks])
    return T1[index], T2[index]


def build() -> int:
    return len(bf.Dictionary(SEQUENCE, GRID))


def ours(voxels: np.ndarray):
    dictionary = bf.Dictionary(SEQUENCE, GRID)
    return lambda: ((maps := dictionary.match(voxels)).t1_ms, maps.t2_ms)


def products(voxels: np.ndarray):
    atoms = unit_atoms(T1, T2).astype(np.complex64)
    return lambda: best_of(atoms, voxels)


def scores(voxels: np.ndarray, t1_ms: np.ndarray, t2_ms: np.ndarray) -> np.ndarray:
    return np.abs(np.sum(unit_atoms(t1_ms[:CHECKED], t2_ms[:CHECKED]).conj() * voxels, axis=0))


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--voxels", type=int, default=16_384)
    parser.add_argument("--snr", type=float, default=35)
    options = parser.parse_args(argv)
    voxels, threads = noisy_voxels(options.voxels, options.snr), options.threads
    checked = voxels[:, :CHECKED].astype(complex)
    best = scores(checked, *best_of(unit_atoms(T1, T2), checked))

    print_heading(
        f"Matching {options.voxels:,} voxels of {SEQUENCE.frames} frames at SNR {options.snr:g} "
        f"with {len(T1):,} atoms, threads: {threads}"
    )
    print_row(
        "blochfit: simulate and index", fastest(lambda: run_function(build, threads=threads), 3)
    )
    runs = {
        "blochfit: match": fastest(lambda: run_function(ours, voxels, threads=threads), 3),
        "numpy complex64": run_function(products, voxels, threads=threads),
    }
    wrong = [np.mean(scores(checked, *run.value) < best * (1 - 1e-14)) for run in runs.values()]
    for (name, run), share in zip(runs.items(), wrong, strict=True):
        print_row(name, run, f"{share:.1%} of the atoms are not the best")
    return int(not print_ratio(*runs.values(), 20) or wrong[0] > 0)


if __name__ == "__main__":
    sys.exit(main())
