"""Gauge configuration files: NERSC, ILDG, MILC, openQCD and our HDF5, read and written in parallel."""

from parlqcd.io.formats.read import GaugeFile, read_gauge
from parlqcd.io.formats.registry import FORMATS
from parlqcd.io.formats.write import write_gauge

__all__ = ["FORMATS", "GaugeFile", "read_gauge", "write_gauge"]
