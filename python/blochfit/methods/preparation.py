"""From a scan to the problem that the methods solve."""

import math
from dataclasses import replace

import numpy as np

from blochfit import _checks
from blochfit._checks import Array
from blochfit.methods.encoding import Encoding, RidgeSolver
from blochfit.methods.model import DEFAULT_BOUNDS, Model
from blochfit.methods.problem import Problem, voxel_energy
from blochfit.methods.subspace import Subspace
from blochfit.sampling import Cartesian
from blochfit.sampling import coils as receivers
from blochfit.sampling.cartesian import centred_fft
from blochfit.scan import Scan

_CALIBRATION_SIDE = 24
_CALIBRATION_MARGIN = 8  # off the grid, the rim of a small reconstruction is not to be trusted
_CONTRASTS = 6
_PROBES = 100  # signals, which are enough to find that few
# No more coils than these are left as they are. Regular undersampling leans on the weak ones.
_FEW_COILS, _FEW_COILS_OFF_GRID = 8, 4


def prepare(
    scan: Scan, support: Array | None, virtual_coils: int | None, free_phase: bool = False
) -> Problem:
    """Whiten and compress the coils, find their maps, and take the scale out of the data.

    With `free_phase` its phase goes too. Data that differs only in those two is then the same to
    rounding, and so is every decision that a method takes on it.
    """
    _check_memory(scan)
    peak = _peak(scan.samples)
    unit, phase = abs(peak), peak / abs(peak) if free_phase else 1.0
    problem = Problem(scan.sampling, scan.sequence, scan.samples, unit=unit, affine=scan.affine)
    problem.phase = phase
    problem.known = {
        name: values.ravel()
        for name, values in (("b0_hz", scan.b0_hz), ("b1", scan.b1))
        if values is not None
    }
    count = len(scan.samples)
    mixing = np.eye(count, dtype=complex)
    if scan.noise is not None:
        mixing, problem.noise_variance = receivers.whitening(scan.noise / unit)
    few = _FEW_COILS if isinstance(scan.sampling, Cartesian) else _FEW_COILS_OFF_GRID
    if count > (virtual_coils or few):
        some = mixing @ (scan.samples[:, :: 1 + scan.samples.shape[1] // 200_000] / unit)
        mixing = receivers.compression(some @ some.conj().T, virtual_coils, few) @ mixing
    if np.array_equal(mixing, np.eye(count)):
        problem.samples = scan.samples * (1 / (unit * phase))
    else:
        problem.samples = (mixing / (unit * phase)).astype(scan.samples.dtype) @ scan.samples

    maps, coil_unit = None, 1.0
    if scan.coils is not None:
        maps = scan.coils.reshape(count, -1)
    elif count > 1:
        maps = np.linalg.pinv(mixing).astype(np.complex64) @ _estimate_coils(problem)
        maps /= np.sqrt(voxel_energy(maps)).clip(1e-30).astype(np.float32)
        problem.estimated_coils = maps.reshape(count, *scan.shape)
    if maps is not None:
        coil_unit = abs(_peak(maps))
        problem.coils = ((mixing / coil_unit) @ maps).astype(problem.dtype)
    problem.rho_unit = unit / coil_unit
    if support is not None:
        problem.support = np.intersect1d(np.flatnonzero(support), problem.visible)
    return problem


def _check_memory(scan: Scan) -> None:
    """The least that any method needs: a few kernels, the coil maps and some coefficient images."""
    images = 2 * len(scan.samples) + 8 * min(scan.sampling.frames, _CONTRASTS)
    values = 6 * math.prod(scan.sampling.kernel_shape) + images * math.prod(scan.shape)
    _checks.fits_memory(
        f"reconstructing a grid of {scan.shape}",
        8.0 * values + 3 * scan.samples.nbytes,
        "reduce the matrix or the coils",
    )


def _peak(values: Array) -> complex:
    """The largest of the values, which are (coils, n)."""
    return max((complex(row[np.abs(row).argmax()]) for row in values), key=abs) or 1.0


def _estimate_coils(problem: Problem) -> Array:
    """ESPIRiT on each coil's small reconstruction in the subspace. Returns (coils, voxels).

    A plain average over the frames would alias, as the contrast changes between them.
    """
    on_grid = isinstance(problem.sampling, Cartesian)
    small, kept = problem.sampling.centre(_CALIBRATION_SIDE + (not on_grid) * _CALIBRATION_MARGIN)
    ranges = {name: DEFAULT_BOUNDS[name] for name in problem.sequence.parameters}
    ranges |= {name: (values.min(), values.max()) for name, values in problem.known.items()}
    subspace = Subspace(Model(problem.sequence, tuple(ranges)), ranges, _PROBES)
    basis = subspace.basis(min(_CONTRASTS, subspace.rank(0.01) or _CONTRASTS))
    samples = problem.samples.compress(kept, axis=1).astype(np.complex64, copy=False)
    one = replace(problem, sampling=small, samples=samples[:1])
    shares = subspace.energies[: basis.shape[1]]
    solver = RidgeSolver(Encoding(one, basis), np.arange(one.size), shares, 1e-4)
    rhs = small.decode(samples, basis).reshape(len(samples), len(shares), -1)
    images = np.stack([solver.solve(each, None, 1e-3, 30) for each in rhs], axis=1)
    kspace = centred_fft(images.reshape(*images.shape[:2], *small.shape), len(small.shape))
    sides = np.minimum(small.shape, _CALIBRATION_SIDE)
    box = (
        slice(c, c + side)
        for c, side in zip(small.shape // np.array(2) - sides // 2, sides, strict=True)
    )
    calibration = kspace[(slice(None), slice(None), *box)]
    return receivers.espirit(calibration, problem.sampling.shape).reshape(len(samples), -1)
