"""R_B on one configuration, by the code that a chain uses."""

from dataclasses import dataclass
from math import hypot, log, nan, sqrt

import numpy as np

from parlqcd.gauge.field import fold_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.weights.projection import BaryonProjection


@dataclass(frozen=True)
class Projection:
    """R_B = exp(log_modulus + i·angle), without the centre factor."""

    log_modulus: float
    angle: float
    #: The standard error of the mean over |R_B|, with the numerical error added in quadrature.
    relative_error: float
    #: The number of estimates, and of quark modes that they took exactly.
    samples: int
    modes: int


def project_field(lattice: Lattice, links: np.ndarray, chain: ChainParameters, samples: int) -> Projection:
    """The mean of `samples` estimates, or the exact value, for links in natural order. Collective."""
    layout = Layout(lattice)
    projection, folded = BaryonProjection(layout, chain), fold_links(layout, links)
    calibration = projection.noisy.calibrate(folded, 0) if projection.noisy else None
    baryons, rows = projection.parameters.baryon_number, []
    for noise in range(samples if calibration else 1):
        sectors, modes, _ = projection.project(folded, calibration, noise, baryons)
        rows.append((sectors.log_scale, sectors[3 * baryons], sectors.floor(3 * baryons)))
    scales, values, floors = map(np.array, zip(*rows, strict=True))
    values, floors = (column * np.exp(scales - scales.max()) for column in (values, floors))
    mean, error = complex(values.mean()), 0.0
    if calibration:
        error = hypot(values.std(ddof=1) / sqrt(samples), floors.mean()) / abs(mean) if samples > 1 else nan
    return Projection(float(scales.max()) + log(abs(mean)), float(np.angle(mean)), error, len(rows), modes)
