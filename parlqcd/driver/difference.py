"""x(θ) on one configuration, with its arguments checked."""

from typing import Literal

from threadpoolctl import threadpool_limits

from parlqcd.driver.memory import require_memory
from parlqcd.driver.schema import rules_of
from parlqcd.driver.values import SEED, convert
from parlqcd.io.formats import GaugeFile
from parlqcd.keys import Key
from parlqcd.lattice.geometry import spell
from parlqcd.sampling.parameters import ActionParameters
from parlqcd.trlog.exact import exact_bytes
from parlqcd.trlog.measure import Difference, measure_difference


def trlog_difference(
    configuration: GaugeFile,
    kappa: float,
    angles: int,
    *,
    method: str = "noisy",
    noises: int = 32,
    seed: int = 1,
) -> Difference:
    """x(θ) = Tr ln M†M[θ] − Tr ln M†M[0] at θ_k = 2πk / angles: arrays `theta`, `difference`, `error`."""
    lattice = configuration.lattice
    kappa = convert("kappa", kappa, float, rules_of(ActionParameters, "kappa"))
    angles = convert("angles", angles, int, Key(minimum=1, maximum=100_000))
    estimator = convert("method", method, Literal["noisy", "exact"], Key())
    noises = convert("noises", noises, int, Key(minimum=1, maximum=10**6))
    seed = convert("seed", seed, int, SEED)
    if estimator == "exact":
        needed = exact_bytes(lattice.size) * (lattice.comm.rank == 0)
        work = f"the exact determinant on {spell(lattice.size)}"
        require_memory(lattice.comm, needed, work, "use the noisy method")
    with threadpool_limits(1):
        return measure_difference(
            lattice, configuration.links, kappa, angles, method=estimator, noises=noises, seed=seed
        )
