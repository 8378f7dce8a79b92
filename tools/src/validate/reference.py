"""The independent values that the tests keep, with their sources, in tests/data/reference.json."""

import json
from pathlib import Path

from parlqcd.analysis.estimate import Estimate

_VALUES = json.loads((Path(__file__).resolve().parents[3] / "tests/data/reference.json").read_text())
_ENSEMBLES = _VALUES["ensembles"]
_SMALL = _ENSEMBLES["2x2x2x4"]


def _small_box(ensemble: str) -> tuple[Estimate, Estimate]:
    return Estimate(*_SMALL[ensemble]["plaquette"]), Estimate(*_SMALL[ensemble]["polyakov_abs"])


#: Tr ln M and x(θ), by the name of a public gauge file.
TRLOG = _VALUES["trlog"]
#: Ensembles with improved actions or four flavours.
IMPROVED = _VALUES["improved"]
#: MILC's ensembles.
STAGGERED = _VALUES["staggered"]
#: Two-flavour plaquettes.
OPENQCD = {
    box: Estimate(*_ENSEMBLES[size]["hmc"]["plaquette"])
    for box, size in (("four", "4x4x4x4"), ("eight", "8x8x8x8"))
}
#: 2³×4: the plaquette and ⟨|P|⟩ of a two-flavour ensemble, as it is and reweighted to κ_u = 0.16.
TWO_FLAVOURS, SPLIT = _small_box("hmc"), _small_box("ud")
#: The same and Z_{B+1}/Z_B, reweighted to B = 0 and 1.
REWEIGHTED = tuple((*_small_box(f"B{b}"), Estimate(*_SMALL[f"Z{b + 1}_over_Z{b}"])) for b in (0, 1))
