"""The weights of a window from steps that were made under other weights."""

import numpy as np
import pytest

from parlqcd.sampling.lift import Lift, umbrella
from parlqcd.sampling.tuning.window_evidence import FIELDS, Evidence, Weights, note

GRID, WIDTH = np.linspace(0.35, 0.55, 4001), 0.009
#: Two phases, and ln |R_B| in each of them for B = 0, 1 and 2.
PEAKS, LOG_SIZES = np.array([0.41, 0.48]), np.array([[0.0, -4, -8], [-6, -7, -8]])


def log_sizes(plaquettes):
    """[field, B], with the whole density of the plaquette in them."""
    phases = -(((plaquettes[:, None] - PEAKS) / WIDTH) ** 2) / 2
    return np.logaddexp.reduce(phases[:, :, None] + LOG_SIZES, axis=1)


def chain(sets, count, seed=1):
    """The notes after `count` independent steps under each set of weights."""
    rng, notes, step = np.random.default_rng(seed), {}, 0
    for weights in sets:
        density = np.exp(weights.log_terms(log_sizes(GRID), GRID)).sum(axis=1)
        plaquettes = rng.choice(GRID, count, p=density / density.sum())
        for plaquette, sizes in zip(plaquettes, log_sizes(plaquettes), strict=True):
            note(notes, step := step + 1, weights, [0, 0, 0, 0, plaquette, *sizes])
    return notes


def sweep(low, high, seed=1):
    sets = [Weights([0, 2, 5], umbrella(centre, WIDTH / 3)) for centre in np.arange(low, high, WIDTH / 2)]
    return chain(sets, 1000 // len(sets), seed)


def test_the_constants_are_found_from_fields_that_other_weights_have_drawn():
    # R_B = e^{Bx} for a unit Gaussian x, so ln⟨R_B⟩ = B²/2, and the x that R_B draws have the mean B.
    rng, counts = np.random.default_rng(1), np.array([3000, 300, 1000, 600])
    x = np.concatenate([rng.normal(b, size=count) for b, count in enumerate(counts)])
    rows = np.hstack([np.zeros((len(x), 6)), np.outer(x, range(4))])
    found = Evidence(rows, [Weights(100.0 * np.eye(4)[b]) for b in range(4)], counts).even(None)
    np.testing.assert_allclose(found.constants, -(np.arange(4) ** 2) / 2, atol=0.15)


@pytest.mark.parametrize("pieces", [[(0.38, 0.51)], [(0.38, 0.455), (0.435, 0.51)]], ids=["one", "replicas"])
def test_umbrellas_give_even_weights_and_a_lift_that_fills_the_dip(pieces):
    weights = Evidence.of([sweep(*piece, seed) for seed, piece in enumerate(pieces)]).lifted(WIDTH)
    terms = np.exp(weights.log_terms(log_sizes(GRID), GRID))
    np.testing.assert_allclose(np.log(3 * terms.sum(axis=0) / terms.sum()), 0, atol=0.8)
    between = np.log(terms.sum(axis=1)[(PEAKS[0] <= GRID) & (PEAKS[1] >= GRID)])
    assert max(weights.lift.heights) > 4.5
    # The dip is 7 deep. It ends in a cusp, and smoothing over half a width must leave 1.5 of that.
    assert (between - np.linspace(between[0], between[-1], len(between))).min() > -2


def test_one_phase_gets_no_lift():
    for seed in range(10):
        assert (
            Evidence.of([chain([Weights([0, -50, -50])], 400, seed)]).lifted(WIDTH, [0, -50, -50]).lift
            is None
        )


def test_the_notes_stay_small_and_cover_the_whole_chain():
    notes = chain([Weights([0, 1, 2]), Weights([0, 2, 4], Lift(0.4, 0.01, [0, 1, 0]))], 3000)
    assert 500 <= len(notes[FIELDS]) <= 1000
    evidence = Evidence.of([notes])
    assert list(evidence.counts) == [375, 375]
    assert evidence.sets[1].lift.heights == [0, 1, 0]
    assert Evidence.of([notes], since=6001) is None
