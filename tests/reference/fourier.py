"""Fourier transforms as direct sums."""

import numpy as np


def grid_points(shape):
    """The centred indices of a grid, (voxels, len(shape))."""
    return np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2


def matrix(points, shape):
    """The centred, orthonormal transform from the voxels to `points`, (points, voxels)."""
    turns = (points / np.array(shape)) @ grid_points(shape).T
    return np.exp(-2j * np.pi * turns) / np.sqrt(np.prod(shape))


def encoding(frames, shape, basis=None):
    """The matrix from (channels, *shape) to the samples of all `frames`, each a list of points.

    The channels are the coefficients of `basis` (frames, K), or else the frames.
    """
    basis = np.eye(len(frames)) if basis is None else basis
    rows = zip(basis, frames, strict=True)
    return np.vstack([np.kron(weights, matrix(points, shape)) for weights, points in rows])


def convolution(spectra, sites, coils=None):
    """Σ conj(coil) · F⁻¹ · spectra · F · coil, as a matrix on (channels, sites).

    `spectra` is (channels, channels, *grid), with zero frequency first. `sites` are flat indices.
    """
    channels, grid = len(spectra), spectra.shape[2:]
    waves = matrix(grid_points(grid) + np.array(grid) // 2, grid)[:, sites]
    spectra = spectra.reshape(channels, channels, -1)
    blocks = waves.conj().T @ (spectra[..., None] * waves)
    if coils is not None:
        blocks = blocks * (coils.conj().T @ coils)
    return blocks.transpose(0, 2, 1, 3).reshape(channels * len(sites), -1)
