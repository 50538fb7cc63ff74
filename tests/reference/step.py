"""The LM step with dense matrices. Images are (channels, voxels), and steps (unknowns, voxels)."""

import numpy as np


def jacobian(signals, weights):
    """The matrix from a step to the change of the images.

    `signals` holds the signal and its derivatives. The unknowns after those belong to the density.
    """
    slopes = len(signals) - 1
    rows = [*signals[1:], *[signals[0]] * (len(weights) - slopes)]
    columns = zip(rows, weights, strict=True)
    return np.hstack([np.vstack([np.diag(x * weight) for x in row]) for row, weight in columns])


def folding(starts, members, frames, phases, coils, channels):
    """The matrix from the images to the data of the aliasing groups, (groups, coils, rows)."""
    coils = np.ones((1, len(members))) if coils is None else coils
    matrix = np.zeros((len(starts) - 1, len(coils), len(frames), channels, len(members)), complex)
    for group in range(len(starts) - 1):
        for voxel in range(starts[group], starts[group + 1]):
            for row, frame in enumerate(frames):
                matrix[group, :, row, frame, voxel] = phases[row, members[voxel]] * coils[:, voxel]
    return matrix.reshape(-1, channels * len(members))


def gram(columns, metric=None):
    """Re(Bᴴ · metric · B)."""
    return (columns.conj().T @ (columns if metric is None else metric @ columns)).real


def voxel_blocks(hessian, unknowns):
    voxels = len(hessian) // unknowns
    return np.einsum("ivjv->vij", hessian.reshape(unknowns, voxels, unknowns, voxels)).copy()


def penalty(places, taps, weights, metric, rows, scales, sites, unknowns):
    """The prior's matrix, on a step followed by each channel's sites that are not voxels."""
    channels, voxels = scales.shape
    extra = sites - voxels
    fields = np.zeros((channels, sites, unknowns * voxels + channels * extra))
    for channel, field in enumerate(fields):
        field[np.arange(voxels), rows[channel] * voxels + np.arange(voxels)] = scales[channel]
        field[np.arange(voxels, sites), unknowns * voxels + channel * extra + np.arange(extra)] = 1
    total = 0
    for where, tap, weight in zip(places, taps, weights, strict=True):
        difference = tap @ fields[:, where]
        total = total + weight * difference.T @ metric @ difference
    return total


def solve(system, rhs, free):
    """The solution with the unknowns that are not `free` held at 0."""
    step = np.zeros(len(rhs))
    step[free] = np.linalg.solve(system[np.ix_(free, free)], rhs[free])
    return step
