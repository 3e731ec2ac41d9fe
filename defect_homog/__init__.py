"""Effective conductivity and stiffness of periodic composites with random defects.

The names in `__all__` are the public API; every submodule is private. They load on first use, so that the
command can set up its signals and threads before NumPy starts.
"""

import importlib
from typing import TYPE_CHECKING, Any

from defect_homog.base.version import __version__ as __version__

__all__ = [
    "Ball",
    "BallTable",
    "Box",
    "Cap",
    "Cell",
    "ComputationError",
    "Cylinder",
    "Defect",
    "DefectRate",
    "Ellipsoid",
    "Estimate",
    "Expansion",
    "Fields",
    "InputError",
    "Interface",
    "Load",
    "Material",
    "Mesh",
    "MonteCarlo",
    "Packing",
    "Penny",
    "Polygon",
    "Result",
    "Rod",
    "Scatter",
    "Slit",
    "Solver",
    "Study",
    "Sweep",
    "TwoScale",
    "expand",
    "homogenize",
    "load",
    "read_study",
    "run",
    "sample",
    "solve_fields",
    "solve_two_scale",
    "sweep",
]

if TYPE_CHECKING:
    from defect_homog.api import *


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'defect_homog' has no attribute '{name}'")
    return getattr(importlib.import_module("defect_homog.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
