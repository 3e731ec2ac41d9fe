"""The layers of docs/contributing.md, and the names that a release freezes."""

import ast
import inspect
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest
from commands import ROOT, python

import defect_homog as dh
from defect_homog.physics.catalogue import PHYSICS

PACKAGE = "defect_homog"
#: Each imports only from those before it. "" is the package's own __init__.py.
LAYERS = [
    *("base", "physics", "material", "meshing", "methods", "engines", "study", "results", "estimates"),
    *("running", "presentation", "api", "", "cli", "__main__"),
]
CONFINED = {
    "dolfinx": "engines",
    "petsc4py": "engines",
    "ufl": "engines",
    "gmsh": "meshing",
    "matplotlib": "presentation",
    "pandas": "presentation",
    "typer": "cli",
}


def import_graph(root):
    """What each module imports: at its top, in functions, under TYPE_CHECKING, relatively, or by import_module.

    Importing a module also runs the __init__.py of each package around it, so those count too, unless the
    importer is itself within that package.
    """
    paths = {
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (root / PACKAGE).rglob("*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for name in imported_names(ast.parse(path.read_text()), path.relative_to(root).parts[:-1]):
            parts = name.split(".")
            found = [prefix for n in range(len(parts)) if (prefix := ".".join(parts[: n + 1])) in paths]
            graph[module] |= {one for one in found if not f"{module}.".startswith(f"{one}.")}
            graph[module].add(found[-1] if found else parts[0])
    return graph


def imported_names(tree, package):
    for node in ast.walk(tree):
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module, names, level):
                start = package[: len(package) + 1 - level] if level else ()
                yield from (".".join(filter(None, [*start, module, alias.name])) for alias in names)
            case ast.Call(ast.Attribute(attr="import_module") | ast.Name("import_module"), [ast.Constant(name)]):
                yield name


def layer_of(module):
    return [*module.split("."), ""][1]


def cycle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def upward_imports(graph):
    return [
        (module, other)
        for module, imported in graph.items()
        for other in imported & graph.keys()
        if LAYERS.index(layer_of(other)) > LAYERS.index(layer_of(module))
    ]


@pytest.fixture(scope="module")
def graph():
    return import_graph(ROOT)


def test_no_modules_import_each_other_in_a_cycle(graph):
    assert not cycle_in(graph)


def test_imports_point_only_to_earlier_layers(graph):
    assert {layer_of(module) for module in graph} == set(LAYERS)
    assert not upward_imports(graph)


@pytest.mark.parametrize(
    "source",
    [
        "import os, defect_homog.api",
        "from defect_homog import api",
        "from ..api import run",
        "def hidden():\n    from defect_homog.api import run",
        "if TYPE_CHECKING:\n    from defect_homog.api import run",
        "importlib.import_module('defect_homog.api')",
    ],
)
def test_the_checks_see_an_import_however_it_is_written(source):
    Path("defect_homog/base").mkdir(parents=True)
    Path("defect_homog/api.py").write_text("from defect_homog.base.display import Drawn")
    Path("defect_homog/base/display.py").write_text(source)
    graph = import_graph(Path())
    assert set(cycle_in(graph)) == {"defect_homog.api", "defect_homog.base.display"}
    assert upward_imports(graph) == [("defect_homog.base.display", "defect_homog.api")]


def test_each_large_library_stays_in_its_layer(graph):
    uses = [(module, name) for module, imported in graph.items() for name in imported & CONFINED.keys()]
    assert {name for _, name in uses} == CONFINED.keys()
    misplaced = [(module, name) for module, name in uses if layer_of(module) != CONFINED[name]]
    annotation, version = ("defect_homog.base.display", "matplotlib"), ("defect_homog.running.completion", "petsc4py")
    assert set(misplaced) <= {annotation, version}


def test_the_api_and_the_command_load_no_large_library_until_it_is_needed():
    script = """
import sys, defect_homog as dh, defect_homog.cli.commands
assert "numpy" in sys.modules and repr(dh.read_study("ply")).startswith("<Study")
print(sorted({"matplotlib", "pandas", "mpi4py", "dolfinx", "petsc4py", "gmsh"} & set(sys.modules)))
"""
    assert python("-c", script).stdout == "[]\n"


def test_only_the_physics_package_names_a_physics():
    """Other code asks a `Physics`. It may name one as the default of a field, and nowhere else."""
    modules = {f"defect_homog.physics.{name}" for name in ("conduction", "elasticity", "solids", "voigt")}
    for path in (path for path in (ROOT / PACKAGE).rglob("*.py") if path.parent.name != "physics"):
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
