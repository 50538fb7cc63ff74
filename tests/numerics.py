"""Random arrays, and the measure by which the tests compare arrays."""

import numpy as np


def complex_normal(rng, *shape, dtype=complex):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(dtype)


def distance(found, expected):
    """‖found − expected‖ / ‖expected‖ for arrays of one shape. Zeros must be met exactly."""
    assert np.shape(found) == np.shape(expected)
    miss = np.linalg.norm(np.asarray(found, complex) - expected)
    return miss / max(np.linalg.norm(np.asarray(expected, complex)), 1e-100)


def by_precision(dtype, single, double):
    return single if np.finfo(dtype).bits == 32 else double
