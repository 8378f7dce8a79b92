"""R_B on one configuration, by the code that a chain uses."""

from dataclasses import dataclass
from math import hypot, log, nan, sqrt

import numpy as np

from parlqcd.errors import NumericalError
from parlqcd.gauge.field import fold_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.weights.projection import BaryonProjection
from parlqcd.trlog.exact import NEGLIGIBLE


@dataclass(frozen=True)
class Projection:
    """R_B = exp(log_modulus + i·angle), without the centre factor."""

    log_modulus: float
    angle: float
    #: The standard error of the mean over |R_B|, with the numerical error added in quadrature. An exact
    #: determinant has only the latter, and 0 if that is negligible.
    relative_error: float
    #: The number of estimates, and of quark modes that they took exactly.
    samples: int
    modes: int


def project_field(lattice: Lattice, links: np.ndarray, chain: ChainParameters, samples: int) -> Projection:
    """The mean of `samples` estimates, or the exact value, for links in natural order. Collective."""
    layout = Layout(lattice)
    projection = BaryonProjection(layout, chain)
    folded = projection.smearing(fold_links(layout, links))
    calibration = projection.estimator.calibrate(folded, 0) if projection.estimator else None
    baryons, rows = projection.parameters.baryon_number, []
    n = 3 * baryons
    estimate, modes, _ = projection.project(folded, calibration, baryons)
    for sectors in map(estimate, range(samples if calibration else 1)):
        rows.append((sectors.log_size(n), sectors.ratio(n, n), sectors.floor(n, n)))
    scales, values, floors = map(np.array, zip(*rows, strict=True))
    values, floors = (column * np.exp(scales - scales.max()) for column in (values, floors))
    if not (floor := floors.mean() / np.abs(values).mean()) < 1:
        raise NumericalError(
            f"R_B at B = {baryons} is lost in the numerical error of the determinant, which is "
            f"e^{scales.max() + log(floors.mean()):.1f}. Lighter quarks, fewer time slices or a smaller B "
            "make it larger"
        )
    mean, error = complex(values.mean()), floor * (floor > NEGLIGIBLE)
    if calibration:
        error = hypot(values.std(ddof=1) / sqrt(samples), floors.mean()) / abs(mean) if samples > 1 else nan
    return Projection(float(scales.max()) + log(abs(mean)), float(np.angle(mean)), error, len(rows), modes)
