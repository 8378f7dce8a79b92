"""x(θ) and its exponential on single configurations."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parlqcd import read_configuration, trlog_difference
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.gauge.field import fold_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, ProjectionParameters
from parlqcd.sampling.weights.mean_projection import project_field
from parlqcd.sampling.weights.sectors import default_sectors
from parlqcd.trlog.exponential import exact_exponential
from tests import oracle, precise
from tools.src.stored import saved_fields
from tools.src.validate.chains import FOUR
from tools.src.validate.reference import TRLOG
from tools.src.validate.rows import Row, at_most

_NOISES = 100
_LARGEST_EXACT_SLICE = 6**3


def public_files(files: Path | None) -> Iterator[Row]:
    if files is None:
        yield Row("x(θ) on public gauge files", "the files are absent; see --files", "", None)
        return
    for name, expected in TRLOG.items():
        file, values = read_configuration(files / "gauge" / name), np.array(expected["difference"])
        if file.lattice.spatial_volume <= _LARGEST_EXACT_SLICE:
            x = trlog_difference(file, expected["kappa"], len(values), method="exact")
            yield at_most(
                f"Exact x(θ) on {name}: largest deviation",
                abs(x.difference - values).max(),
                expected["tolerance"],
            )
        x = trlog_difference(file, expected["kappa"], len(values), noises=_NOISES // 4)
        pulls = abs(x.difference - values)[1:] / x.error[1:]
        yield at_most(f"Noisy x(θ) on {name}: largest deviation in σ", pulls.max(), 4)


def noise(output: Path) -> Iterator[Row]:
    """On configurations of the 4⁴ chain at B = 1."""
    kappa, paths = FOUR["action.kappa"], saved_fields(output / "four-B1-noisy")
    spreads, pulls = [], []
    for path in paths[:: len(paths) // 10]:
        file = read_configuration(path)
        noisy = trlog_difference(file, kappa, 2, noises=_NOISES, seed=file.metadata["step"])
        exact = trlog_difference(file, kappa, 2, method="exact").difference[1]
        spreads.append(noisy.error[1] * np.sqrt(_NOISES))
        pulls.append(abs(noisy.difference[1] - exact) / noisy.error[1])
    yield at_most(f"Noisy x(π) on {len(pulls)} 4⁴ fields: largest deviation from exact in σ", max(pulls), 4)
    yield at_most(
        "Spread of one noise's x(π) on those fields, root mean square",
        np.sqrt(np.mean(np.square(spreads))),
        0.7,
    )


def far_sectors() -> Iterator[Row]:
    """On 2³×2, against determinants with 120 digits: every B that fits, exact and noisy."""
    size, kappa = (2, 2, 2, 2), 0.15
    natural, layout = oracle.random_links(size, roughness=0.6), Layout(Lattice(size, Communicator()))
    expected, links = precise.sectors(natural, kappa), fold_links(layout, natural)
    errors, floors = [], []
    for baryon_number in range(-32, 33):
        count, n = 3 * default_sectors(baryon_number, 8), 3 * baryon_number
        found, floor = precise.far_sector(
            exact_exponential(layout, links, [(WilsonQuark(kappa), 1.0)], count), n
        )
        errors.append(abs(found / expected[n] - 1))
        floors.append(abs(floor / found))
    what = f"Exact R_B on 2³×2 for all |B| ≤ 32, down to {abs(expected[96]):.0e}, against 120 digits"
    yield at_most(f"{what}: largest relative error", max(errors), 1e-4)
    yield at_most("The same: largest error over its estimate, `floor`", max(np.divide(errors, floors)), 1)

    pulls, noisy = [], 0
    for baryon_number in range(1, 33):
        chain = ChainParameters(
            ActionParameters(0, kappa), ProjectionParameters(baryon_number, estimator="noisy")
        )
        found = project_field(layout.lattice, natural, chain, _NOISES)
        ratio = np.exp(found.log_modulus + 1j * found.angle) / expected[3 * baryon_number]
        if found.modes < 48:
            pulls.append(abs(ratio - 1) / found.relative_error)
            noisy = baryon_number
    what = f"Noisy R_B there for B = 1 to {noisy}, beyond which the exact determinant takes over"
    yield at_most(f"{what}: largest deviation in σ", max(pulls), 4)
