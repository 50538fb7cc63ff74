"""A scan of real size: 256², FISP, 1,000 frames of one spiral arm each, 16 coils, with noise.

The data is made on a grid twice as fine as the one that is fitted, and no coil maps are given. The
errors leave out the voxels near an edge. The exit status is 1 if LM needs more than 4 GB, or has
more than half of MRF's error in T1 or T2.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy import ndimage

import blochfit as bf
from blochfit import simulation
from measure import print_heading, print_row, run_function

ARMS, COILS, RANK = 48, 16, 24


def train(schedule: Path | None) -> bf.FISP:
    if schedule:
        flip_deg, tr_ms = (np.loadtxt(schedule / name) for name in ("fa.txt", "tr.txt"))
    else:
        frame = np.arange(1000)
        flip_deg = np.repeat([35, 45, 70, 25, 55], 200) * np.abs(np.sin(np.pi * frame / 200))
        tr_ms = 13 + np.sin(frame / 23) * np.cos(frame / 71)
    return bf.FISP(flip_deg, tr_ms, te_ms=2, ti_ms=18)


def measured(sequence: bf.FISP, side: int, snr: float) -> tuple[np.ndarray, np.ndarray]:
    """The k-space and its trajectory. The few tissues' signals are summed in their own subspace."""
    fine = simulation.head_phantom((2 * side, 2 * side))
    inside = fine.support
    tissues, which = np.unique(
        [fine.t1_ms[inside], fine.t2_ms[inside]], axis=1, return_inverse=True
    )
    signals = sequence.signal(*tissues)
    basis = np.linalg.svd(signals, full_matrices=False)[0][:, :RANK]
    images = np.zeros((basis.shape[1], *fine.shape), np.complex64)
    images[:, inside] = (basis.conj().T @ signals)[:, which.ravel()] * fine.rho[inside]
    trajectory = simulation.spiral_trajectory(sequence.frames, (side, side), ARMS)
    sampling = bf.NonCartesian(trajectory, fine.shape)
    coils = simulation.coil_maps(COILS, fine.shape).astype(np.complex64)
    samples = np.concatenate([sampling.encode((coil * images)[None], basis) for coil in coils])
    noise = np.random.default_rng(0).standard_normal((*samples.shape, 2), np.float32)
    noise = noise.view(np.complex64)[..., 0]
    samples += noise * float(np.linalg.norm(samples) / np.linalg.norm(noise) / snr)
    return sampling.unpack(samples), trajectory


def fit(method: str, schedule: Path | None, side: int, kspace: np.ndarray, trajectory: np.ndarray):
    scan = bf.Scan(kspace, bf.NonCartesian(trajectory, (side, side)), train(schedule))
    maps = bf.reconstruct(scan, method)
    return maps.t1_ms, maps.t2_ms


def errors(t1_ms: np.ndarray, t2_ms: np.ndarray) -> list[float]:
    truth = simulation.head_phantom(t1_ms.shape)
    flat = ndimage.maximum_filter(truth.t1_ms, 5) == ndimage.minimum_filter(truth.t1_ms, 5)
    flat &= truth.support
    pairs = ((t1_ms, truth.t1_ms), (t2_ms, truth.t2_ms))
    return [
        np.linalg.norm((ours - true)[flat]) / np.linalg.norm(true[flat]) for ours, true in pairs
    ]


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--schedule", type=Path, help="a folder with OpenMRF's fa.txt and tr.txt")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--side", type=int, default=256)
    parser.add_argument("--snr", type=float, default=100)
    options = parser.parse_args(argv)
    job = (
        options.schedule,
        options.side,
        *measured(train(options.schedule), options.side, options.snr),
    )

    print_heading(
        f"FISP {options.side}², 1,000 spiral arms, {COILS} coils, SNR {options.snr:g}, "
        f"threads: {options.threads}; T1 / T2"
    )
    runs = {name: run_function(fit, name, *job, threads=options.threads) for name in ("lm", "mrf")}
    found = {name: np.array(errors(*run.value)) for name, run in runs.items()}
    for name, run in runs.items():
        print_row(name.upper(), run, "{:.4f} / {:.4f}".format(*found[name]))
    return int(runs["lm"].peak_mb > 4000 or np.any(found["lm"] > found["mrf"] / 2))


if __name__ == "__main__":
    sys.exit(main())
