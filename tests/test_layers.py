"""The layout of docs/architecture.md: packages import only from those below, and nothing in a circle."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import parlqcd

ROOT = Path(parlqcd.__file__).parent
LAYERS = [
    {"cli"},
    {"runs"},
    {"results"},
    {"configurations"},
    {"report"},
    {"inputs"},
    {"observables"},
    {"analysis"},
    {"io"},
    {"sampling"},
    {"trlog"},
    {"dirac"},
    {"solvers"},
    {"gauge"},
    {"lattice"},
    {"kernels", "parallel"},
    {"columns", "errors", "keys", "version"},
]
OWNERS = {
    "numba": "kernels",
    "llvmlite": "kernels",
    "mpi4py": "parallel",
    "h5py": "io",
    "matplotlib": "report",
}
#: The modules that may read an action's parameters: its own, and those that deal with the user's words.
EDGES = "cli/", "inputs/", "configurations/trlog.py", "runs/scan_tasks.py", "sampling/parameters.py"
KNOWN_IN = {
    "kappa": ("dirac/wilson/", "kernels/", *EDGES),
    "hopping": ("dirac/",),
    "beta": ("gauge/", "analysis/grand/", "report/", "results/", *EDGES),
}
SHARED_CONSTANTS = "FLOPS_PER_SITE", "PLANES"
FOLDERS = sorted(str(file.parent.relative_to(ROOT)) for file in ROOT.rglob("*/__init__.py"))


def imports(folder):
    """Each file with the parts of each name that it imports, also inside functions."""
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((file, [*node.module.split("."), alias.name]) for alias in node.names)


@pytest.mark.parametrize("package", [folder for folder in FOLDERS if "/" not in folder])
def test_imports_point_downward(package):
    depth = next(i for i, layer in enumerate(LAYERS) if package in layer)
    allowed = {package}.union(*LAYERS[depth + 1 :], parlqcd.__all__ if package == "cli" else ())
    for file, (top, *rest) in imports(package):
        assert OWNERS.get(top, package) == package, f"{file} imports {top}"
        if top == "parlqcd":
            assert rest[0] in allowed if rest else package == "cli", f"{file} imports {rest}"


@pytest.mark.parametrize("folder", FOLDERS)
def test_no_modules_or_folders_import_each_other(folder):
    prefix, order = ["parlqcd", *folder.split("/")], TopologicalSorter()
    for file, name in imports(folder):
        member = file.relative_to(ROOT / folder).parts[0].removesuffix(".py")
        if name[: len(prefix)] == prefix and (other := name[len(prefix)]) != member:
            order.add(member, other)
    order.prepare()  # raises CycleError
    assert order.is_active() or len(list((ROOT / folder).glob("*.py"))) < 4


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_can_be_taken_in_at_a_glance_and_is_in_the_drawing(folder):
    assert len([file for file in (ROOT / folder).glob("*.py") if file.stem != "__init__"]) <= 15
    page = (Path(__file__).parents[1] / "docs/architecture.md").read_text()
    assert re.search(rf"^[ │├└─]*(\w+/ )*{Path(folder).name}/", page, re.MULTILINE)


@pytest.mark.parametrize("word", KNOWN_IN)
def test_elsewhere_an_action_is_one_value(word):
    """No attribute, and for κ no name at all, shows its form. Solvers have a β of their own."""
    fields = ("attr", "id", "arg") if word == "kappa" else ("attr",)
    found = {
        str(file.relative_to(ROOT))
        for file in ROOT.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text()))
        if any(re.fullmatch(rf"_?{word}(_[us])?", getattr(node, field, "") or "", re.I) for field in fields)
    }
    assert found
    assert not {file for file in found if not file.startswith(KNOWN_IN[word])}


def test_the_compiler_knows_none_of_its_users():
    for file, name in imports("kernels/compiler"):
        assert name[0] != "parlqcd" or name[1:3] == ["kernels", "compiler"], f"{file} imports {name}"


def test_only_the_actions_call_their_kernels():
    owners = dict.fromkeys(("wilson", "clover", "paths"), "dirac/wilson") | {"staggered": "dirac/staggered"}
    owners |= dict.fromkeys(("gauge", "staples", "heatbath", "matrices", "stout"), "gauge")
    for file, name in imports(""):
        if name[:2] == ["parlqcd", "kernels"] and name[-1] not in SHARED_CONSTANTS:
            for owner in (owners[part] for part in name if part in owners):
                assert file.is_relative_to(ROOT / owner) or file.is_relative_to(ROOT / "kernels"), file


def test_only_the_parameters_and_the_benchmark_choose_a_kind_of_quark():
    kinds = [folder for folder in FOLDERS if re.fullmatch(r"dirac/\w+", folder)]
    assert kinds
    for kind in kinds:
        users = {file for file, name in imports("") if name[1:3] == kind.split("/")}
        outside = {str(file.relative_to(ROOT)) for file in users if not file.is_relative_to(ROOT / kind)}
        assert outside == {"sampling/parameters.py", "configurations/benchmark.py"}


@pytest.mark.parametrize("package", ["solvers", "trlog", "sampling", "observables"])
def test_the_users_of_a_quark_know_neither_its_spins_nor_its_kind(package):
    for file in (ROOT / package).rglob("*.py"):
        code = ast.parse(file.read_text())
        names = " ".join(getattr(node, "attr", None) or getattr(node, "id", "") for node in ast.walk(code))
        if file.name != "parameters.py":
            assert not re.search("gamma|spinor|wilson|stagger|clover|csw", names, re.I), file
