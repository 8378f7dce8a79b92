"""The condensate and the static sources at B = 1 on 2³×4, against plain HMC with dense matrices."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parlqcd import read_configuration
from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.results.analyze import summarize_folder
from tests import oracle, precise
from tools.src.stored import remembered, saved_fields
from tools.src.validate.chains import SMALL, beside
from tools.src.validate.rows import Row, agreement

#: With these, 4 quarks mix with −8, which are rarer by 10⁻⁵.
_THETA = 2 * np.pi * np.arange(12) / 12


def fixed_baryon_number(output: Path) -> Iterator[Row]:
    folder = output / "small-hmc"
    paths = saved_fields(folder)
    dense = remembered(beside(folder, ".npy"), len(paths), lambda: [_projections(path) for path in paths])
    weight, condensate, quark, antiquark, unprojected = dense.T
    found = summarize_folder(output / "small-B1-noisy")
    label = "2³×4, B = 1, noisy against dense matrices"
    yield agreement(f"{label}: condensate", found.condensate, gamma.ratio(condensate, weight))
    if found.condensate:
        wrong = agreement("", found.condensate, gamma.ratio(unprojected, weight))
        yield Row(
            "The same with Tr M⁻¹ left at θ = 0, which is wrong", wrong.found, "fails", not wrong.passed
        )
    for name, column in (("quark", quark), ("antiquark", antiquark)):
        loop = gamma.ratio(column, weight)
        energy = Estimate(-np.log(loop.value), loop.error / loop.value)
        yield agreement(f"{label}: F of a static {name}", found.results.get(f"static_{name}"), energy)


def _projections(path: Path) -> np.ndarray:
    """The real parts of R₃, of the condensate's projection, of P R₂ and P* R₄, and of R₃ ψ̄ψ(θ = 0)."""
    file, kappa = read_configuration(path), SMALL["action.kappa"]
    even = np.repeat(oracle.parity_mask(file.links.shape, 0).ravel(), 12)
    parts, fugacity = precise.by_fugacity(file.links), np.exp(1j * _THETA)[:, None, None]
    there, back = (sum(h[p][:, ~p] * fugacity**k for k, h in parts.items()) for p in (even, ~even))
    matrices = np.eye(even.sum()) - kappa**2 * there @ back
    logs = np.linalg.slogdet(matrices)[1]
    ratios = np.exp(2 * (logs - logs[0]))
    condensates = 4 * kappa * np.einsum("kii->k", np.linalg.inv(matrices)).real / file.lattice.volume
    r, inserted = np.fft.fft([ratios, ratios * condensates]) / len(_THETA)
    loop = file.polyakov
    return np.real([r[3], inserted[3], loop * r[2], loop.conjugate() * r[4], r[3] * condensates[0]])
