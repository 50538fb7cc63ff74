"""Maps for people to look at: figures, region statistics and the HTML page."""

from blochfit.report.figures import draw_map, write_comparison, write_picture
from blochfit.report.page import write_page
from blochfit.report.regions import checked_labels, region_statistics, write_csv

__all__ = [
    "checked_labels",
    "draw_map",
    "region_statistics",
    "write_comparison",
    "write_csv",
    "write_page",
    "write_picture",
]
