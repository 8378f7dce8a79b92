"""The Glasgow expansion: Z(μ) = Σ_B e^{Bμ} Z_B, where Z_B is the Fourier transform of Z at imaginary μ."""

from math import nan

import numpy as np

from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.grand.baryon_sums import checked, fugacities, sector_rows
from parlqcd.analysis.grand.point import FEW_SAMPLES, Point, Row, effective_samples, weighted_point
from parlqcd.analysis.grand.pool import Pool
from parlqcd.trlog.harmonics import angles

#: A sector is used if it is this many times its numerical error.
_ABOVE_FLOOR = 10
_FEWEST_ANGLES, _MOST_ANGLES = 48, 3 * 2**12


class Fugacity:
    """Z_B from the ensembles of a pool."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.warnings = pool, list[str]()
        #: Each configuration's term of Z_B, [U, B], and the numerical error of their sums.
        self._terms, self._floors = _project(pool)
        self._z = [pool.total(terms) for terms in self._terms.T]
        self._effective = [effective_samples(terms) for terms in self._terms.T]
        self.z_ratio = Estimate(nan)
        if len(self._z) > 1:
            self.z_ratio = pool.samples.estimate(self._z[1].real / self._z[0].real)
            if self._effective[1] < FEW_SAMPLES:
                self.warnings.append(
                    f"weak signal: Z_1/Z_0 rests on {self._effective[1]:.1f} effective samples"
                )
        else:
            self.warnings.append(
                "Z_1 is limited by numerical error, so Z_1/Z_0 is withheld: "
                "make a new run with a larger measure.harmonics (for gauge files, --harmonics), "
                "or at a higher temperature"
            )

    def at(self, mu: float) -> Point:
        ahead, behind = fugacities(mu, len(self._z))
        # A configuration's term of Z_{−B} is the conjugate of its term of Z_B.
        up, down = self._terms * ahead, self._terms.conj() * behind
        point = weighted_point(self.pool, mu, np.sum(up + down, axis=1), (up - down) @ np.arange(len(ahead)))
        return checked(point, np.abs(self._terms).sum(axis=0), self._floors)

    def tables(self) -> dict[str, list[Row]]:
        """The sectors. `asymmetry` is Im Z_B/Z_0, which Z_B = Z_{−B} requires to vanish."""
        samples, z, effective = self.pool.samples, [sector.real for sector in self._z], self._effective
        rows = sector_rows(samples, z, [self.pool.moments(terms) for terms in self._terms.T])
        for b, row in enumerate(rows):
            checks: Row = {
                "asymmetry": samples.estimate(self._z[b].imag / z[0]),
                "effective_samples": effective[b],
            }
            # μ_B/T needs the next sector too.
            rows[b] = {**row, **checks, "poor_overlap": min(effective[b : b + 2]) < FEW_SAMPLES}
        return {"sectors": rows}


def _project(pool: Pool) -> tuple[np.ndarray, np.ndarray]:
    """The sectors that stand above their floor, from so many angles that they mix with nothing that does."""
    count = _FEWEST_ANGLES
    while True:
        values = pool.weights(3j * angles(count), modulus=True)[0]
        quarks = np.fft.rfft(values) / count
        sizes = np.abs(quarks).sum(axis=0)
        rounding = 4 * np.finfo(float).eps * np.sqrt(np.mean(values**2, axis=1)).sum()
        floors = rounding + _inherited(sizes, pool.windings.errors)
        sunk = np.flatnonzero(sizes[3::3] < _ABOVE_FLOOR * floors[3::3])
        if len(sunk) or count >= _MOST_ANGLES:
            end = 3 * (sunk[0] + 1 if len(sunk) else count // 12)
            return quarks[:, :end:3], floors[:end:3]
        count *= 2


def _inherited(sizes: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """How errors of the h_w reach the sector of n quarks: δR_n = Σ_w δc_w R_{n−w} + δc_w* R_{n+w} − ..."""
    quarks, windings = np.arange(len(sizes))[:, None], np.arange(1, len(errors) + 1)
    sizes = np.pad(sizes, (0, len(errors)))
    return (sizes[np.abs(quarks - windings)] + sizes[quarks + windings] + 2 * sizes[quarks]) @ errors
