"""Made-up correlators with excited states, whose noise is correlated in time and along the chain."""

import numpy as np

from tests.analysis.histories import ar1


def correlator(
    rng, steps, extent, mass, *, gap=0.6, excited=1.5, noise=0.1, growth=0.0, partner=0.0, baryon=False
):
    """[step, t]. The relative noise grows by e^growth in each slice, as a nucleon's does."""
    times = np.arange(extent)
    backward = 1 if not baryon else -((-1) ** times) if partner else 0

    def state(energy):
        return np.exp(-energy * times) + backward * np.exp(-energy * (extent - times))

    mean = state(mass) + excited * state(mass + gap) + 2 * excited * state(mass + 2.5 * gap)
    mean += partner * (-1) ** times * state(1.25 * mass)
    kicks = np.transpose([ar1(rng, steps, 1.0) for _ in times])
    walk = (kicks * np.exp(growth * times)).cumsum(axis=1) / 3 + 0.1 * rng.normal(size=kicks.shape)
    return mean + noise * walk * (np.exp(-mass * times) + abs(backward) * np.exp(-mass * (extent - times)))
