import tomllib

import numpy as np
import pytest

import parlqcd
from parlqcd.configurations.own import is_taken
from tests import oracle
from tests.cli.runs import INPUT, STEPS, chain_of

TABLES = tomllib.loads(INPUT)
HMC = {"run.algorithm": "hmc", "run.thermalization": 2, "run.steps": 3}


def dagger(matrices):
    return matrices.conj().swapaxes(-1, -2)


def plaquette(u):
    total = 0
    for mu in range(4):
        for nu in range(mu):
            a, b = u.links[..., mu, :, :], u.links[..., nu, :, :]
            total += np.einsum("...aa", a @ u.shift(b, mu) @ dagger(b @ u.shift(a, nu))).real.sum()
    return u.sum(total) / (18 * u.lattice.volume)


def polyakov(u):
    line = u.links[..., 3, :, :]
    for steps in range(1, u.lattice.size[3]):
        line = line @ u.shift(u.links[..., 3, :, :], 3, steps)
    return u.sum(np.einsum("...aa", line).sum()) / (3 * u.lattice.volume)


def test_it_is_a_column_and_a_result_on_any_number_of_ranks(comm, common_path):
    own = {
        "mine": plaquette,
        "loop": polyakov,
        "images": parlqcd.centre_average(lambda u: polyakov(u).real ** 2),
    }
    results = parlqcd.run(TABLES, common_path, progress="none", observables=own)
    steps = parlqcd.history(common_path)
    np.testing.assert_allclose(steps["mine"], steps["plaquette"], rtol=1e-12)
    np.testing.assert_allclose(steps["loop"], steps["polyakov"], atol=1e-12)
    np.testing.assert_allclose(steps["images"], steps["polyakov_abs"] ** 2 / 2, atol=1e-12)
    assert len(steps["mine"]) == STEPS
    if "plaquette" in results:
        assert results["mine"] == pytest.approx(results["plaquette"])
    else:
        assert results["withheld"]["mine"] == results["withheld"]["plaquette"]


def test_it_leaves_the_chain_alone_and_may_begin_late(tmp_path):
    parlqcd.run(TABLES, tmp_path / "plain", HMC | {"run.steps": 6}, progress="none")
    parlqcd.run(TABLES, tmp_path / "own", HMC, progress="none")
    results = parlqcd.run(tmp_path / "own", None, {"run.steps": 6}, observables={"x": plaquette})
    plain, own = chain_of(tmp_path / "plain"), chain_of(tmp_path / "own")
    np.testing.assert_equal({name: own[name] for name in plain}, plain)
    assert results["x"]["value"] == pytest.approx(plain["plaquette"][-3:].mean())


def test_an_array_may_grow_but_keeps_its_axes(tmp_path):
    parlqcd.run(TABLES, tmp_path, HMC, progress="none", observables={"x": lambda u: [1, 2]})
    longer = {"x": parlqcd.centre_average(lambda u: [5, 6, 7])}
    found = parlqcd.run(tmp_path, None, {"run.steps": 4}, progress="none", observables=longer)
    assert found["x"]["value"] == [2, 3, 7]
    with pytest.raises(parlqcd.InputError, match="has 0 axes, but earlier steps had 1"):
        parlqcd.run(tmp_path, None, {"run.steps": 5}, progress="none", observables={"x": lambda u: 1})
    assert parlqcd.analyze(tmp_path)["steps"] == 4


def test_a_nan_is_counted_even_before_the_first_value(tmp_path):
    values = iter([np.nan, 1.0, 2.0])
    results = parlqcd.run(TABLES, tmp_path, HMC, progress="none", observables={"x": lambda u: next(values)})
    assert results["x"]["value"] == 1.5
    assert "gaps in x: its function returned NaN on 1 of 3 calls" in "".join(results["warnings"])
    assert [name for name in parlqcd.history(tmp_path) if name.endswith("_x")] == []


def test_every_column_and_field_has_a_name_that_is_taken(tmp_path):
    window = {"projection.up_to": 2, "measure.condensate": True, "measure.condensate_noises": 2}
    short = {"projection.baryon_number": 1, "run.thermalization": 0, "run.steps": 2}
    (curve,) = parlqcd.run(TABLES, tmp_path, short | window, progress="none")["curves"]
    assert [name for name in [*parlqcd.history(tmp_path), *curve["points"][0]] if not is_taken(name)] == []


def test_shift_and_sum_are_those_of_the_whole_lattice(comm, common_path):
    parlqcd.run(TABLES, common_path, HMC, progress="none")
    u, whole = parlqcd.read_configuration(common_path), oracle.gaussian(1, 4, 2, 2, 2, 3)
    for mu, steps in (0, 1), (3, -3), (2, 0):
        expected = np.roll(whole, -steps, 3 - mu)[u.lattice.block()]
        np.testing.assert_array_equal(u.shift(whole[u.lattice.block()], mu, steps), expected)
    np.testing.assert_allclose(
        u.sum(whole[u.lattice.block()].sum(axis=(0, 1, 2, 3))), whole.sum(axis=(0, 1, 2, 3))
    )
    assert u.sum(1) == comm.size
    with pytest.raises(parlqcd.InputError, match="shift needs a direction"):
        u.shift(u.links, 4)


@pytest.mark.needs_ranks(2)
def test_a_forgotten_sum_is_an_error(comm, common_path):
    with pytest.raises(parlqcd.InputError, match=r"add up with configuration\.sum"):
        parlqcd.run(
            TABLES, common_path, HMC, progress="none", observables={"x": lambda u: u.links.real.sum()}
        )


@pytest.mark.parametrize(
    ("own", "words", "starts"),
    [
        ({"plaquette": plaquette}, "uses the name plaquette", False),
        ({"seconds_io": plaquette}, "uses the name", False),
        ({"mu_down": plaquette}, "uses the name", False),
        ({"static_quark_B1": plaquette}, "uses the name", False),
        ({"x": 3}, "must be a function", False),
        ([plaquette], "must be a dict", False),
        ({"x": lambda u: None}, "or a dict of them, not None", True),
        ({"x": lambda u: [1, [2, 3]]}, "or a dict of them, not", True),
        ({"x": lambda u: {"binder": 1}}, "uses the name x_binder", True),
        ({"x": lambda u: {"a": 1}, "x_a": lambda u: 2}, "two observables have the name x_a", True),
        ({"x": lambda u: [1, 2], "x_1": lambda u: 2}, "an element of the array x", True),
        ({"x": lambda u: u.links}, "not an array of the shape", True),
    ],
)
def test_a_bad_one_is_named(tmp_path, own, words, starts):
    with pytest.raises(parlqcd.InputError, match=words):
        parlqcd.run(TABLES, tmp_path / "run", HMC, progress="none", observables=own)
    assert (tmp_path / "run").exists() == starts
