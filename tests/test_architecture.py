"""The layers of docs/contributing.md, and the names that a release freezes."""

import ast
import inspect

from commands import ROOT

import defect_homog as dh
from defect_homog.physics.catalogue import PHYSICS

LAYERS = [
    "physics",
    "material",
    "meshing",
    "methods",
    "engines",
    "study",
    "results",
    "estimates",
    "presentation",
    "running",
    "cli",
]
CONFINED = {
    "dolfinx": "engines",
    "petsc4py": "engines",
    "ufl": "engines",
    "gmsh": "meshing",
    "matplotlib": "presentation",
    "typer": "cli",
}


def imports():
    for layer in LAYERS:
        for path in (ROOT / "defect_homog" / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    name = node.module if isinstance(node, ast.ImportFrom) else node.names[0].name
                    yield path.name, layer, *[*name.split("."), ""][:2]


def test_imports_point_only_to_earlier_layers():
    upward = [
        (file, other)
        for file, layer, package, other in imports()
        if package == "defect_homog" and other in LAYERS and LAYERS.index(other) > LAYERS.index(layer)
    ]
    assert not upward


def test_each_large_library_stays_in_its_layer():
    assert not [(file, package) for file, layer, package, _ in imports() if CONFINED.get(package, layer) != layer]


def test_only_the_physics_package_names_a_physics():
    """Other code asks a `Physics`. It may name one as the default of a field, and nowhere else."""
    modules = {f"defect_homog.physics.{name}" for name in ("conduction", "elasticity", "solids", "voigt")}
    for path in (path for layer in LAYERS[1:] for path in (ROOT / "defect_homog" / layer).rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        fields = (field for node in nodes if isinstance(node, ast.ClassDef) for field in node.body)
        defaults = {part for field in fields if isinstance(field, ast.AnnAssign) for part in ast.walk(field)}
        for node in set(nodes) - defaults:
            assert not (isinstance(node, ast.Constant) and node.value in PHYSICS), path
            assert not (isinstance(node, ast.ImportFrom) and node.module in modules), path


def test_released_functions_keep_their_arguments():
    released = {
        "run": "study output overwrite comm",
        "load": "path",
        "read_study": "source overrides",
        "homogenize": "material N defects boundary",
        "expand": "material N order boundary",
        "sample": "material N eta samples seed boundary control_variates target_stderr",
        "solve_fields": "material states boundary",
        "solve_two_scale": "material N source eta seed",
    }
    for name, arguments in released.items():
        assert " ".join(inspect.signature(getattr(dh, name)).parameters).startswith(arguments)
