import numpy as np

from parlqcd.trlog.absolute.cross_fit import subtract_fitted


def test_each_sample_gets_the_fit_of_the_others():
    random = np.random.default_rng(1)
    values, terms = random.normal(size=20), random.normal(size=(3, 20))
    design = np.column_stack([np.ones(20), *terms])
    fits = [np.linalg.lstsq(np.delete(design, i, 0), np.delete(values, i))[0] for i in range(20)]
    expected = [values[i] - fit[1:] @ terms[:, i] for i, fit in enumerate(fits)]
    scaled = np.vstack([terms * [[1], [1e-30], [1e9]], np.zeros(20)])
    np.testing.assert_allclose(subtract_fitted(values, scaled), expected, atol=1e-12)


def test_no_bias_where_a_fit_on_the_same_samples_has_one():
    terms = np.random.default_rng(2).exponential(size=(2000, 12)) - 1
    values = terms**2 - 1
    crossed = [subtract_fitted(y, o[None]).mean() for y, o in zip(values, terms, strict=True)]
    same = [np.polyfit(o, y, 1)[1] for y, o in zip(values, terms, strict=True)]
    error = np.std(crossed) / np.sqrt(len(crossed))
    assert abs(np.mean(crossed)) < 4 * error
    assert abs(np.mean(same)) > 10 * error
