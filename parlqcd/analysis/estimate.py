"""A Monte Carlo result with its error."""

from dataclasses import dataclass
from math import floor, isfinite, log10, nan


@dataclass(frozen=True)
class Estimate:
    """A value, its standard error and its integrated autocorrelation time in steps (½ if uncorrelated).

    The last two are NaN when the history cannot tell them. It prints as 0.5461(11).
    """

    value: float
    error: float = nan
    tau_int: float = nan

    def exceeds(self, bound: float, sigmas: float) -> bool:
        """Whether the value lies more than `sigmas` errors above `bound`. An unknown error counts as none."""
        return self.value - bound > (sigmas * self.error if isfinite(self.error) else 0)

    def times(self, factor: float) -> "Estimate":
        """The same in another unit."""
        return Estimate(factor * self.value, abs(factor) * self.error, self.tau_int)

    def as_json(self) -> dict[str, float | None]:
        """The three numbers, with null for an unknown one."""
        return {name: number if isfinite(number) else None for name, number in vars(self).items()}

    def __str__(self) -> str:
        if not (isfinite(self.error) and self.error > 0):
            return f"{self.value:.6g}({0 if self.error == 0 else '?'})"
        exponent = floor(log10(max(abs(self.value), self.error)))
        if -3 <= exponent < 5:
            return _bracketed(self.value, self.error)
        return f"{_bracketed(self.value / 10.0**exponent, self.error / 10.0**exponent)}e{exponent}"


def _bracketed(value: float, error: float) -> str:
    """Two digits of the error, in units of the value's last digit."""
    error = float(f"{error:.1e}")
    decimals = max(0, 1 - floor(log10(error)))
    bracket = f"{error:.1f}" if decimals == 1 else f"{error * 10**decimals:.0f}"
    return f"{value:z.{decimals}f}({bracket})"
