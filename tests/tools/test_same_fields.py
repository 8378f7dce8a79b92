import numpy as np

from tools.src.validate.same_fields import NOISES, noisy_over_exact

FIELDS, EXPERIMENTS = 30, 3000


def experiments(bias):
    """R = 1 on every field. The variance of ln R̂ is 0.08, but 2 on one field in 20."""
    rng = np.random.default_rng(1)
    variance = np.where(rng.random((EXPERIMENTS, FIELDS)) < 0.05, 2, 0.08)
    noise = np.sqrt(variance) * rng.normal(size=(1 + NOISES, *variance.shape)) - variance / 2
    # The chain weights its own noise with R̂, which shifts the logarithm by its variance.
    return bias * np.exp(noise[0] + variance), bias * np.exp(noise[1:]).mean(axis=0)


def pull(values, expected):
    return (np.mean(values) - expected) / (np.std(values) / np.sqrt(len(values)))


def test_the_chains_own_noise_gives_an_excess_and_fresh_noise_does_not():
    held, fresh = experiments(1)
    own = 1 / np.mean(1 / held, axis=1)
    unit = np.maximum(held, 1)
    found = [noisy_over_exact(*pair).value for pair in zip(fresh / unit, 1 / unit, strict=True)]
    print(
        own.mean(),
        np.median(own),
        own.std(),
        pull(own, 1),
        np.mean(found),
        np.median(found),
        np.std(found),
        pull(found, 1),
    )
    assert pull(own, 1) > 4
    assert abs(pull(found, 1)) < 4
    assert 4 * np.std(found) / np.sqrt(EXPERIMENTS) < own.mean() - 1


def test_a_real_excess_is_seen_whatever_the_phases():
    held, fresh = (values.ravel() for values in experiments(1.02))
    phases = np.exp(1j * np.arange(len(held))) / np.maximum(held, 1)
    found = noisy_over_exact(fresh * phases, phases)
    assert abs(found.value - 1.02) < 4 * found.error < 0.005
