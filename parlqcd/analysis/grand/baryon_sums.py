"""What the methods that know Z_B share. Arrays run over B = 0, 1, 2, ..., since Z_{−B} = Z_B."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from parlqcd.analysis.grand.average import Average, Samples
from parlqcd.analysis.grand.point import Fault, Point, Row, normalized
from parlqcd.analysis.phase_averages import SIGNAL

#: The share of ⟨|B|⟩ in unknown sectors that gets a warning even within the error, and that which is fatal.
_NOTICED, _FATAL = 0.01, 0.5


def fugacities(mu: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """e^{Bμ} and e^{−Bμ} for B < count, over the largest. B = 0 is shared between the two."""
    baryons = np.arange(count)
    ahead, behind = (np.exp(sign * baryons * mu - (count - 1) * abs(mu)) for sign in (1, -1))
    halved = np.where(baryons == 0, 0.5, 1)
    return halved * ahead, halved * behind


def checked(point: Point, z: np.ndarray, floors: np.ndarray) -> Point:
    """The point, after allowing for the numerical errors of the Z_B and for the first unknown one."""
    sizes = np.abs(z)
    weights = np.arange(len(z) + 1) * sum(fugacities(point.mu, len(z) + 1))
    unknown = sizes[-1] ** 2 / sizes[-2] if len(z) > 1 else sizes[0]
    missing, known = weights @ np.append(floors, unknown), weights[:-1] @ sizes
    allowed, baryons = _NOTICED, point.results.get("baryon_number")
    if baryons and baryons.value and baryons.error > 0:
        allowed = min(allowed, baryons.error / abs(baryons.value))
    if missing <= allowed * known:
        return point
    kept = {name: result for name, result in point.results.items() if missing < _FATAL * known}
    return replace(point, results=kept, faults=[*point.faults, Fault.SECTORS])


def sector_rows(
    samples: Samples, z: Sequence[Average], moments: Sequence[Mapping[str, Average]]
) -> list[Row]:
    """Z_B/Z_0, averages at fixed B and μ_B/T = −ln(Z_{B+1}/Z_B), as far as they have a signal."""
    rows: list[Row] = []
    for b, (here, above) in enumerate(zip(z, [*z[1:], None], strict=True)):
        row = {"z": samples.estimate(here / z[0])} | normalized(samples, here, moments[b])
        if above and all(samples.estimate(sector).exceeds(0, SIGNAL) for sector in (here, above)):
            row["mu_baryon"] = samples.estimate((here / above).log())
        rows.append({"baryon_number": b, **row})
    return rows
