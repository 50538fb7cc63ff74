"""Cubic B-splines, as a sum over every node."""

import numpy as np


def spline(x):
    """The cubic B-spline and its derivative, by truncated powers."""
    reach = np.maximum(2 - np.abs(x), 0), np.maximum(1 - np.abs(x), 0)
    value = (reach[0] ** 3 - 4 * reach[1] ** 3) / 6
    return value, -np.sign(x) * (reach[0] ** 2 - 4 * reach[1] ** 2) / 2


def interpolate(table, position):
    """The value of `table` (*sides, channels), and then its derivative along each axis."""
    rows = []
    for slope in (None, *range(len(position))):
        row = table
        for axis, at in enumerate(position):
            weights = spline(np.clip(at, 1, len(row) - 2) - np.arange(len(row)))[axis == slope]
            row = np.tensordot(weights, row, 1)
        rows.append(row)
    return np.array(rows)
