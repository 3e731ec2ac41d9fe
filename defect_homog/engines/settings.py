"""The [solver] section of a study file: which engine to use, its tolerance, and options for PETSc."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from defect_homog.base.model import ANY_CASE, BadKey, Count, Model, Real

PETSC_PREFIXES = ("ksp_", "pc_", "mg_", "mat_", "sub_")


def is_viewer(option: str) -> bool:
    """Whether a PETSc option produces output, in which case its value could name a file to write."""
    return any(word in option for word in ("view", "monitor", "reason", "rate", "file", "dump"))


class Solver(Model):
    """Which engine solves, and how accurately.

    Args:
        engine: "lattice", "fem", "voxel", or "auto" to choose by estimated time and memory.
        tolerance: The relative error allowed in the tensor of one supercell.
        ports: Whether the lattice engine may reduce the cell's boundary unknowns, within the tolerance.
        petsc: Options of the "fem" engine's solver, such as {"pc_type": "lu"}.
        ranks_per_solve: The MPI ranks that share one "fem" or "voxel" solve. By default it is chosen.

    Example:
        >>> solver = dh.Solver("fem", tolerance=1e-6)
    """

    engine: Annotated[Literal["auto", "lattice", "fem", "voxel"], ANY_CASE] = "auto"
    tolerance: Annotated[Real, Field(ge=1e-14, le=0.01)] = 1e-9
    ports: bool = True
    petsc: dict[str, bool | int | float | str] = Field(default_factory=dict)
    ranks_per_solve: Count | None = None

    @field_validator("petsc")
    @classmethod
    def _only_solver_options(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        # A study file must be safe to run, but PETSc's viewers can write files and its Python types load code.
        cleaned = {key.strip().lstrip("-").lower(): value for key, value in options.items()}
        for key, value in cleaned.items():
            if not key.startswith(PETSC_PREFIXES) or not key.isidentifier():
                raise BadKey(key, f"is not a solver option; those start with {', '.join(PETSC_PREFIXES)}")
            if "python" in f"{key}{value}".lower() or (is_viewer(key) and value not in (True, False, "")):
                raise BadKey(key, "a study may not load code or name output files; set this in PETSC_OPTIONS")
        return cleaned
