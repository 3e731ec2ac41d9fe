"""The interface that every solver of supercell problems (an *engine*) implements.

T(D) is the effective tensor of the supercell with the defects D, times its number of cells N^d.
"""

from collections.abc import Mapping
from typing import Literal, Protocol, runtime_checkable

from defect_homog.base.arrays import Floats, Ints
from defect_homog.methods.clusters import Clusters

type Boundary = Literal["periodic", "dirichlet", "neumann"]


class Engine(Protocol):
    """Solves supercell problems for one medium under one boundary condition."""

    def tensors(self, states: Ints, probabilities: Floats) -> Floats:
        """T(D) / N^d, of shape (batch, loads, loads), for arrangements (batch, N, ..., N) of cell states.

        `probabilities` gives the expected frequency of each state, and is 0 only for one that is absent. It may affect
        the speed, through the preconditioner, but not the result.
        """

    def interactions(self, N: int, clusters: Clusters) -> Floats:
        """(n, loads, loads): for each cluster D, the sum over its subsets E of (-1)^|D - E| T(E)."""

    @property
    def measurements(self) -> Mapping[str, float]:
        """Diagnostics of the last solve, such as the error of a reduced basis, to be stored with the tensors."""

    def swapped(self) -> "Engine":
        """The engine with the reference cell and the one defect kind exchanged. It shares the cell's set-up."""

    def release(self) -> None:
        """Free whatever was kept for the last supercell."""


@runtime_checkable
class CoherentEngine(Engine, Protocol):
    """An engine that can also expand about the coherent cell."""

    def coherent_terms(self, N: int, infinite: bool, probabilities: Floats, order: int = 3) -> Floats:
        """The CoherentTerms, as one array, of independent cells whose states have these probabilities.

        They are those of the N^d supercell; or of the infinite lattice, extrapolated from sides up to N.
        Clusters of more than `order` cells are left out.
        """
