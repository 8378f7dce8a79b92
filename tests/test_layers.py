"""Each package imports only from those below it."""

import ast
from pathlib import Path

import pytest

import parlqcd

ROOT = Path(parlqcd.__file__).parent
LAYERS = [
    {"cli"},
    {"driver"},
    {"analysis"},
    {"io"},
    {"sampling"},
    {"trlog"},
    {"solvers"},
    {"dirac", "gauge"},
    {"lattice"},
    {"kernels", "parallel"},
    {"errors", "keys", "version"},
]
OWNERS = {"numba": "kernels", "llvmlite": "kernels", "mpi4py": "parallel", "h5py": "io"}


def imports(package):
    for file in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield file, node.module.split(".")


@pytest.mark.parametrize("package", sorted(file.parent.name for file in ROOT.glob("*/__init__.py")))
def test_imports_point_downward(package):
    depth = next(i for i, layer in enumerate(LAYERS) if package in layer)
    allowed = {package}.union(*LAYERS[depth + 1 :])
    for file, (top, *rest) in imports(package):
        assert OWNERS.get(top, package) == package, f"{file} imports {top}"
        if top == "parlqcd":
            assert rest[0] in allowed if rest else package == "cli", f"{file} imports {rest}"
