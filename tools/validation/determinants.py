"""x(θ) and its exponential on single configurations."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parlqcd import read_configuration, trlog_difference
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.reweighting import FLOOR_LARGE
from parlqcd.gauge.field import fold_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.sectors import default_sectors
from parlqcd.trlog.bilinears import Bilinears, Quadrature
from parlqcd.trlog.exponential import Coarse, Recipe, exact_exponential, noisy_exponential
from parlqcd.trlog.noisy import NoisyTrace
from tests import oracle, precise
from tools.validation.chains import FOUR
from tools.validation.rows import Row, agreement, at_most

_NOISES = 100
_LARGEST_EXACT_SLICE = 6**3


def public_files(shared: Path) -> Iterator[Row]:
    if not (shared / "reference.json").is_file():
        yield Row("x(θ) on public gauge files", "the files are absent; see --files", "", None)
        return
    for name, expected in json.loads((shared / "reference.json").read_text())["trlog"].items():
        file, values = read_configuration(shared / "gauge" / name), np.array(expected["difference"])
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
    kappa, paths = FOUR["action.kappa"], sorted((output / "four-B1-noisy" / "configurations").iterdir())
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

    layout = Layout(file.lattice)
    trace = NoisyTrace(Bilinears(layout, kappa, 10_000), fold_links(layout, file.links))
    # With so few noises, e^{mean of x} would be several per cent too large.
    recipe = Recipe(1, 1, 2, Quadrature(*trace.spectrum(Stream(1, Purpose.SPECTRUM)), 1e-4))
    estimates = (noisy_exponential(trace, recipe, 2, 1, i) for i in range(1500))
    ratios = np.array([np.exp(e.real[0] - exact) * e.real[1][1] for e in estimates])
    mean = Estimate(ratios.mean(), ratios.std(ddof=1) / np.sqrt(len(ratios)))
    yield agreement("⟨f⟩ / e^{x(π)} on the last of them, with one flavour", mean, Estimate(1.0, 0.0))


def far_sectors() -> Iterator[Row]:
    """On 2³×2, against determinants with 120 digits: every B that fits, and all that noise reaches."""
    size, kappa = (2, 2, 2, 2), 0.15
    natural, layout = oracle.random_links(size, roughness=0.6), Layout(Lattice(size, Communicator()))
    expected, links = precise.sectors(natural, kappa), fold_links(layout, natural)
    errors, floors = [], []
    for baryon_number in range(-32, 33):
        count, n = 3 * default_sectors(baryon_number, 8), 3 * baryon_number
        found, floor = precise.far_sector(exact_exponential(layout, links, [(kappa, 1.0)], count), n)
        errors.append(abs(found / expected[n] - 1))
        floors.append(abs(floor / found))
    what = f"Exact R_B on 2³×2 for all |B| ≤ 32, down to {abs(expected[96]):.0e}, against 120 digits"
    yield at_most(f"{what}: largest relative error", max(errors), 1e-4)
    yield at_most("The same: largest error over its estimate, `floor`", max(np.divide(errors, floors)), 1)

    trace = NoisyTrace(Bilinears(layout, kappa, 1000), links)
    quadrature = Quadrature(*trace.spectrum(Stream(1, Purpose.SPECTRUM)), 1e-13)
    recipe = Recipe(3, 4, 24, quadrature, Coarse(2, 4, 1e-5, fine_share=0.5))
    estimates, pulls = [noisy_exponential(trace, recipe, 120, 1, i) for i in range(600)], []
    for n in range(3, 97, 3):
        ratios, floors = np.array([precise.far_sector(e, n) for e in estimates]).T / expected[n]
        if np.abs(floors).mean() > FLOOR_LARGE:
            break
        error = ratios.std(ddof=1) / np.sqrt(len(ratios))
        pulls.append(abs(ratios.mean() - 1) / error)
    last = f"{abs(expected[3 * len(pulls)]):.0e} ± {error:.0%}"
    what = f"Noisy R_B there for B = 1 to {len(pulls)}, where `floor` ends it, down to {last}"
    yield at_most(f"{what}: largest deviation in σ", max(pulls), 4)
