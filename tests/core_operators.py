"""Random convolutions of the core, each with its dense matrix."""

import numpy as np

from blochfit import _core
from numerics import complex_normal
from reference import fourier


def laid_out(entries, dtype):
    """Real spectra (entries, *grid) as cpp/fourier/spectrum.hpp stores them."""
    planes = entries.reshape(len(entries), -1, entries.shape[-1])
    planes = np.pad(planes, ((0, 0), (0, -planes.shape[1] % _core.SPECTRUM_BLOCK), (0, 0)))
    blocks = planes.reshape(len(entries), -1, _core.SPECTRUM_BLOCK, entries.shape[-1])
    return np.array(blocks.transpose(3, 1, 0, 2), np.finfo(dtype).dtype, order="C")


def random_convolution(rng, grid, voxels, channels, mixing, dtype, coils=0, one_column=False):
    """A positive definite one, whose `mixing` is "diagonal", "symmetric" or "hermitian"."""
    points = (*grid[:2], 1 if one_column else grid[2])
    if mixing == "diagonal":
        entries, pattern = rng.uniform(0.5, 2, (3, *points)), rng.integers(3, size=channels)
        spectra = np.einsum("ab,a...->ab...", np.eye(channels), entries[pattern])
    else:
        roots, pattern = complex_normal(rng, channels, 2 * channels, *points), None
        spectra = np.einsum("ak...,bk...->ab...", roots, roots.conj()) / (4 * channels)
        spectra = spectra.real if mixing == "symmetric" else spectra
        lower = spectra[np.tril_indices(channels)]
        entries = lower if mixing == "symmetric" else np.concatenate([lower.real, lower.imag])
    sites = rng.permutation(np.prod(grid))[:voxels]
    maps = complex_normal(rng, coils, len(sites), dtype=dtype) if coils else None
    kind = _core.Convolution32 if dtype == np.complex64 else _core.Convolution64
    return (
        kind(grid, sites, maps, laid_out(entries, dtype), channels, pattern),
        fourier.convolution(
            np.broadcast_to(spectra, (channels, channels, *grid)),
            sites,
            maps.astype(complex) if coils else None,
        ),
    )
