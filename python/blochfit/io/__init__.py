"""Files in and out. Each format's library is imported only when such a file is met."""

from blochfit.io._files import Remark
from blochfit.io.describe import describe
from blochfit.io.images import ImageSeries, read_images, read_map
from blochfit.io.options import ReadOptions
from blochfit.io.results import read_maps, write_maps
from blochfit.io.scans import ScanFile, open_scan, read_scan, write_scan
from blochfit.io.schedule import Schedule, read_schedule
from blochfit.io.sequence_files import read_sequence, write_sequence

__all__ = [
    "ImageSeries",
    "ReadOptions",
    "Remark",
    "ScanFile",
    "Schedule",
    "describe",
    "open_scan",
    "read_images",
    "read_map",
    "read_maps",
    "read_scan",
    "read_schedule",
    "read_sequence",
    "write_maps",
    "write_scan",
    "write_sequence",
]
