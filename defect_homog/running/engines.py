"""Make engines on demand, and keep only one supercell in memory at a time."""

from collections.abc import Mapping

from mpi4py import MPI

from defect_homog.fem.cell_matrices import cell_problem
from defect_homog.fem.engine import FemEngine
from defect_homog.lattice.engine import LatticeEngine
from defect_homog.meshing.medium import Medium
from defect_homog.methods.engine import Engine
from defect_homog.sizing.allocation import Allocation
from defect_homog.study.schema import Solver
from defect_homog.study.series import View


def solver_versions() -> dict[str, str]:
    import dolfinx
    from petsc4py import PETSc

    vendor, version = MPI.get_vendor()
    mpi, petsc = (".".join(map(str, numbers)) for numbers in (version, PETSc.Sys.getVersion()))
    return {"dolfinx": dolfinx.__version__, "petsc": petsc, "mpi": f"{vendor} {mpi}"}


class Engines:
    def __init__(self, media: Mapping[View, Medium], solver: Solver, comm: MPI.Comm) -> None:
        self._media, self._solver, self._comm = media, solver, comm
        self._made: dict[tuple[str, View, str], Engine] = {}
        self._current: Engine | None = None

    def engine_for(self, allocation: Allocation) -> Engine:
        series, solver = allocation.series, self._solver
        key = (allocation.cost.engine, series.view, series.boundary)
        if self._made.get(key) is not self._current:
            self.release()
        if key not in self._made:
            medium = self._media[series.view]
            if allocation.cost.engine == "lattice":
                self._made[key] = LatticeEngine(cell_problem(medium), solver.tolerance, allocation.memory)
            else:
                self._made[key] = FemEngine(
                    medium, series.boundary, solver.tolerance, solver.petsc, self._comm, allocation.memory
                )
        self._current = self._made[key]
        return self._current

    def release(self) -> None:
        if self._current is not None:
            self._current.release()
        self._current = None
