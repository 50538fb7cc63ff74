"""Maps in a few lines of text."""

import numpy as np

from blochfit.maps import Maps, Status, status_name

_PARAMETERS = (
    ("T1", "t1_ms", "t1_std_ms", " ms"),
    ("T2", "t2_ms", "t2_std_ms", " ms"),
    ("B0", "b0_hz", "b0_std_hz", " Hz"),
    ("B1", "b1", "b1_std", ""),
)


def overview(maps: Maps) -> list[str]:
    """The voxels with each flag, and the medians of each map and of its standard deviation."""
    support = maps.support != 0
    fitted = f"{np.count_nonzero(support):,} voxels are fitted"
    if not support.any():
        return [fitted]
    if maps.status is not None:
        counts = {f: np.count_nonzero(maps.status[support] & f.value) for f in Status}
        flagged = ", ".join(f"{n:,} {status_name(flag)}" for flag, n in counts.items() if n)
        fitted += f"; flagged: {flagged or 'none'}"
    medians = []
    for title, name, deviation, unit in _PARAMETERS:
        if (values := getattr(maps, name)) is not None:
            spread = getattr(maps, deviation)
            error = "" if spread is None else f" ± {_rounded(np.median(spread[support]), 2)}"
            medians.append(f"{title} {_rounded(np.median(values[support]), 4)}{error}{unit}")
    return [fitted, f"medians: {', '.join(medians)}"]


def _rounded(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):g}"
