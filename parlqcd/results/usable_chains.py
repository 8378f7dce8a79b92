"""Which chains a method of `reweight` can use."""

from math import isclose, isnan
from statistics import fmean

from parlqcd.analysis.grand.ensemble import require_equal_flavours
from parlqcd.errors import InputError
from parlqcd.inputs.improvements import UNSTATED
from parlqcd.results.find_ensembles import Source


def select(sources: list[Source], method: str, beta: float | None) -> tuple[list[Source], float]:
    """The chains to use, in an order of their own, and the β of the results, or NaN if nobody knows it."""
    if not sources:
        raise InputError("there is no run to reweight")
    sources, beta = _at_coupling(sources, method, beta)
    canonical = [source.name for source in sources if source.baryon_number is not None]
    others = [source for source in sources if source.baryon_number is None or method != "fugacity"]
    if canonical and others and method == "fugacity":
        raise InputError(f"{canonical[0]} has a fixed baryon number and {others[0].name} none: give one kind")
    for source in others:
        require_equal_flavours(f"{source.name}: the method {method}", source.algorithm, source.action)
    _require_one_theory(sources)
    turned = [source for source in sources if source.theta != 0]
    if turned and method in ("fugacity", "taylor"):
        raise InputError(f"{turned[0].name} has action.theta = {turned[0].theta:g}: use the method imaginary")
    if method == "imaginary" and not turned:
        raise InputError("the method imaginary needs an action.theta other than 0: use the method fugacity")
    return sorted(sources, key=_place), beta


def _place(source: Source) -> tuple[int, float, float, int, str]:
    beta = source.action.get("beta", 0.0)
    return source.baryon_number or 0, beta, source.theta, source.seed, source.name


def _at_coupling(sources: list[Source], method: str, beta: float | None) -> tuple[list[Source], float]:
    betas = list(dict.fromkeys(source.beta for source in sources))
    if any(map(isnan, betas)):
        if method == "multi" or len(sources) > 1 or beta is not None:
            raise InputError("the beta of the gauge files is unknown: measure them with --beta")
        return sources, betas[0]
    if method == "multi":
        central = min(betas, key=lambda known: round(abs(known - fmean(betas)), 9))
        return sources, central if beta is None else beta
    listed = ", ".join(f"{known:g}" for known in sorted(betas))
    if beta is None and len(betas) > 1:
        raise InputError(f"the runs have beta = {listed}: choose one with --beta, or use the method multi")
    chosen = [source for source in sources if beta is None or isclose(source.beta, beta)]
    if not chosen:
        raise InputError(f"the runs have beta = {listed}, and only the method multi can go to {beta:g}")
    return chosen, chosen[0].beta


def _require_one_theory(sources: list[Source]) -> None:
    first, *others = sources
    for other in others:
        for key in (
            "action.quarks",
            *sorted({*first.physics, *other.physics} - {"action.beta", "action.theta"}),
        ):
            usual = UNSTATED.get(key.removeprefix("action."))
            ours, theirs = first.physics.get(key, usual), other.physics.get(key, usual)
            if key.startswith(("lattice.", "action.")) and ours != theirs:
                raise InputError(f"{key} is {ours} in {first.name}, but {theirs} in {other.name}")
