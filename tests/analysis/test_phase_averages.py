import numpy as np
import pytest

from parlqcd.analysis.phase_averages import reweight


def test_projected_observables_are_divided_by_the_phase_of_their_own_steps():
    phase = np.exp(1j * np.random.default_rng(1).normal(size=400))
    history = {"phase": phase, "plaquette": np.full(400, 0.5), "polyakov": phase}
    history |= {"condensate": np.where(np.arange(400) % 4, np.nan, 3 * phase)}
    history |= {
        "static_quark": 0.2 * phase + 0.01 * phase.imag,
        "static_antiquark": phase.imag * (-1) ** np.arange(400),
    }
    results = reweight(history, [])
    assert results["condensate"].value == pytest.approx(3)
    assert abs(results["static_quark"].value + np.log(0.2)) < 4 * results["static_quark"].error < 0.02
    assert "static_antiquark" not in results
