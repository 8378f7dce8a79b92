"""Gauge configuration files: NERSC, ILDG, SciDAC, MILC, openQCD, HiRep, text and our HDF5, on any ranks."""

from parlqcd.io.formats.read import GaugeFile, read_gauge
from parlqcd.io.formats.registry import FORMATS
from parlqcd.io.formats.write import write_gauge

__all__ = ["FORMATS", "GaugeFile", "read_gauge", "write_gauge"]
