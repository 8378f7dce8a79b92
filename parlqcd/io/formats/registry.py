"""The gauge file formats by name, in the order in which they are tried on a file."""

from collections.abc import Mapping

from parlqcd.io.formats.common.base import Format
from parlqcd.io.formats.hdf5 import HDF5
from parlqcd.io.formats.ildg import ILDG
from parlqcd.io.formats.milc import MILC
from parlqcd.io.formats.nersc import NERSC
from parlqcd.io.formats.openqcd import OPENQCD

# openQCD has no magic number, so it follows the formats whose magic could pass for an extent.
FORMATS: Mapping[str, Format] = {format.name: format for format in (NERSC, ILDG, MILC, OPENQCD, HDF5)}
