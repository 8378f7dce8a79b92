"""The noisy weight of a chain against exact determinants, on the chain's own saved configurations.

Each field gets fresh noises, whose mean R̂_n must be R_n. The noise that the chain itself held would not do:
it was chosen with the weight |R̂_B|, and undoing that takes the mean of 1/|R̂_B|. Rare small estimates carry
that mean, so most samples miss it, and put noisy over exact above 1.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parlqcd import read_configuration
from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.gauge.field import fold_links
from parlqcd.inputs.input_file import read_settings
from parlqcd.io.store import Run, read_run
from parlqcd.lattice.layout import Layout
from parlqcd.sampling.dynamics.guide import log_centre_factor
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import Tuned
from parlqcd.sampling.weights.projection import BaryonProjection
from parlqcd.sampling.weights.sectors import Sectors
from parlqcd.trlog.exponential import exact_exponential
from tools.src.stored import remembered, saved_fields
from tools.src.validate.chains import beside

NOISES = 8


@dataclass(frozen=True)
class Comparison:
    """Noisy over exact, for R_B and for R_{B+1}."""

    here: Estimate
    above: Estimate
    #: ⟨cos(arg R̂_B − arg R_B)⟩ in the chain: the share of the exact chain's average phase that it keeps.
    phase_kept: Estimate


def noisy_over_exact(fresh: np.ndarray, exact: np.ndarray) -> Estimate:
    """The mean of Re R̂/R over the fields, weighted with |R| in any unit that does not depend on `fresh`.

    No noise is in the denominator, so it has no bias however few the fields, and it has no sign problem.
    """
    return gamma.ratio((fresh * exact.conj()).real / abs(exact), abs(exact))


def compare(folder: Path, noises: int = NOISES) -> Comparison:
    """With `noises` fresh estimates on each field. The weights are kept in `FOLDER.NOISES.npy`."""
    store, paths = beside(folder, f".{noises}.npy"), saved_fields(folder)
    weights = remembered(store, len(paths), lambda: _weights(read_run(folder), paths, noises))
    phase, here, above, fresh_here, fresh_above = weights.T
    kept = gamma.mean((phase * here.conj()).real / abs(here))
    return Comparison(noisy_over_exact(fresh_here, here), noisy_over_exact(fresh_above, above), kept)


def _weights(run: Run, paths: list[Path], noises: int) -> np.ndarray:
    """For each field: the chain's phase, R_B and R_{B+1}, and the means of their fresh estimates.

    The unit is the larger of |R_B| and the chain's own |R̂_B|, which keeps any one field from dominating.
    """
    chain, tuned = read_settings(run.input).chain, Tuned.from_dict(run.state["tuner"]["tuned"])
    layout = Layout(read_configuration(paths[0]).lattice)
    projection, quarks = BaryonProjection(layout, chain), 3 * chain.projection.baryon_number
    rows, unused = [], run.state["steps_done"] + 1
    for number, file in enumerate(map(read_configuration, paths)):
        field = Snapshot(fold_links(layout, file.links), file.plaquette, file.polyakov)
        exact = Sectors(exact_exponential(layout, field.links, projection.quarks, 3 * projection.sectors))
        exact.sharpen(quarks, 1e-6)
        step = chain.thermalization + file.metadata["step"] - 1
        held = run.history["log_weight"][step] - log_centre_factor(file.polyakov, tuned.projection.centre)
        log_unit = max(held, exact.log_size(quarks))
        estimate = projection.on(field, tuned)
        fresh = [estimate(unused + number * noises + k).sectors for k in range(noises)]
        pairs = [
            np.exp(s.log_size(quarks) - log_unit) * np.array([s.ratio(quarks + n, quarks) for n in (0, 3)])
            for s in (exact, *fresh)
        ]
        rows.append([run.history["phase"][step], *pairs[0], *np.mean(pairs[1:], axis=0)])
    return np.array(rows)
