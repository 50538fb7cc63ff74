"""Small samplings of every kind, and their matrices by direct Fourier sums."""

import numpy as np

import blochfit as bf
from blochfit import simulation
from reference import fourier

FRAMES = 5


def _on_grid(shape, share=0.4, rows=False):
    mask = simulation.random_mask(FRAMES, shape, share, rows=rows)
    mask[3], mask[1] = mask[0], False  # a repeated frame, and one without samples
    return bf.Cartesian(mask)


def _off_grid(shape, ragged=False):
    rng = np.random.default_rng(5)
    trajectory = rng.uniform(-0.5, 0.5, (FRAMES, 31, len(shape))) * shape
    trajectory[0, :2] = np.outer([0.5, -0.5], shape)  # on the edge
    mask = rng.random((FRAMES, 31)) < (0.7 if ragged else 1)
    trajectory[3], mask[3] = trajectory[0], mask[0]
    mask[1] &= not ragged
    trajectory[~mask] = np.nan
    return bf.NonCartesian(trajectory, shape, mask=mask if ragged else None)


SAMPLINGS = {
    "grid-even": _on_grid((6, 8)),
    "grid-prime": _on_grid((7, 5)),
    "grid-one-row": _on_grid((1, 9)),
    "grid-rows": _on_grid((7, 6), rows=True),
    "grid-columns": bf.Cartesian(_on_grid((7, 6), rows=True).mask.swapaxes(1, 2)),
    "grid-full": bf.Cartesian(np.broadcast_to(True, (FRAMES, 4, 5))),
    "grid-epi": bf.Cartesian(simulation.epi_mask(FRAMES, (9, 4), 3)),
    "grid-3d": _on_grid((3, 4, 5)),
    "grid-3d-rows": _on_grid((4, 3, 5), rows=True),
    "off-even": _off_grid((6, 8)),
    "off-prime": _off_grid((7, 5), ragged=True),
    "off-3d": _off_grid((3, 4, 5), ragged=True),
    "off-3d-one-slice": _off_grid((1, 4, 5)),
}


def encoding(sampling, basis=None):
    """The matrix from (channels, *shape) to the measured samples."""
    if isinstance(sampling, bf.Cartesian):
        frames = [fourier.grid_points(sampling.shape)[mask.ravel()] for mask in sampling.mask]
    else:
        frames = [k[mask] for k, mask in zip(sampling.trajectory, sampling.mask, strict=True)]
    return fourier.encoding(frames, sampling.shape, basis)
