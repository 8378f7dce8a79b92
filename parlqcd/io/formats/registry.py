"""The gauge file formats by name, in the order in which they are tried on a file. FORMATS are written too."""

from collections.abc import Mapping

from parlqcd.io.formats.common.base import Format, Reader
from parlqcd.io.formats.hdf5 import HDF5
from parlqcd.io.formats.hirep import HIREP
from parlqcd.io.formats.ildg import ILDG
from parlqcd.io.formats.milc import MILC
from parlqcd.io.formats.nersc import NERSC
from parlqcd.io.formats.openqcd import OPENQCD
from parlqcd.io.formats.text import TEXT

# openQCD has no magic number, so it follows the formats whose magic could pass for an extent.
FORMATS: Mapping[str, Format] = {format.name: format for format in (NERSC, ILDG, MILC, OPENQCD, HDF5)}
READERS: Mapping[str, Reader] = {reader.name: reader for reader in (*FORMATS.values(), HIREP, TEXT)}
