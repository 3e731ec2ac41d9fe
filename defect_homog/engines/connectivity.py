"""Find the connected pieces of a solid that pores, open cracks or debonds may divide, and the loads that it can bear.

Elements that share a node are connected. A connected piece *winds* along a lattice vector if it reaches its own
periodic image there. Under a mean gradient that vanishes along all its winding vectors, it moves without strain.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.meshing.dofmap import CellDofmap, StateDofmap
from defect_homog.meshing.elements import facet_nodes
from defect_homog.meshing.topology import components
from defect_homog.physics.kinematics import Kinematics

#: Singular values below this are zero. The matrices come from small integers, so the others are far larger.
_ROUNDING = 1e-10
#: The piece of a node that no solid element has.
_NO_PIECE = -1


@dataclass(frozen=True, eq=False)
class Connectivity:
    """The connected pieces of each state of a cell."""

    dofmap: CellDofmap
    solid: Sequence[Mask]  #: for each state, which elements are not pores; only an image has elements in its pores

    @cached_property
    def has_floating_parts(self) -> bool:
        """Whether any state has a part that can move freely while the cell's boundary is held."""
        count = self.dofmap.boundary_count
        in_pores = not all(solid.all() for solid in self.solid)  # an image's voxels may also be hinged on each other
        return in_pores or not all(np.isin(pieces, pieces[:count]).all() for pieces in self._rigid_pieces)

    @property
    def boundary_pieces(self) -> Ints:
        """(boundary nodes,): the piece of the reference cell that holds each, counted from 0."""
        return np.unique(self._rigid_pieces[0][: self.dofmap.boundary_count], return_inverse=True)[1]

    @cached_property
    def is_stable(self) -> bool:
        """Whether all states divide the boundary's nodes alike, into pieces that join to one percolating body."""
        dofmap, d = self.dofmap, self.dofmap.mesh.dimension
        first, *others = (pieces[: dofmap.boundary_count] for pieces in self._rigid_pieces)
        if not len(first) or any((pieces == _NO_PIECE).any() for pieces in (first, *others)):
            return False
        if not all(solid[state.faces.elements].all() for solid, state in zip(self.solid, dofmap.states, strict=True)):
            return False  # an image whose pores reach its faces may hang together by the corners of voxels
        if not all(len({*first}) == len({*pieces}) == len({*zip(first, pieces, strict=True)}) for pieces in others):
            return False
        masters = first.max() + 1 + dofmap.masters
        bodies = components(masters.max() + 1, first, masters)[first]
        windings = list(_windings(np.column_stack([first, masters, dofmap.shifts])))
        return np.ptp(bodies) == 0 and len(windings) == 1 and np.linalg.matrix_rank(windings[0]) == d

    def supported_loads(self, states: Ints, kinematics: Kinematics) -> Floats:
        """The projector of the function `supported_loads`, for a periodic supercell with these states (N, ..., N)."""
        dofmap, N, d = self.dofmap, len(states), states.ndim
        pieces = np.array([one[: dofmap.boundary_count] for one in self._pieces])[states.ravel()]
        cells, nodes = np.nonzero(pieces != _NO_PIECE)
        wraps, sites = np.divmod(np.column_stack(np.unravel_index(cells, states.shape)) + dofmap.shifts[nodes], N)
        # The graph's vertices are the pieces of every cell, and then the masters of every cell.
        parts = cells * (count := pieces.max(initial=0) + 1) + pieces[cells, nodes]
        masters = N**d * count + np.ravel_multi_index(tuple(sites.T), states.shape) * dofmap.master_count
        masters, inner = masters + dofmap.masters[nodes], ~wraps.any(axis=1)
        joined = components(N**d * (count + dofmap.master_count), parts[inner], masters[inner])
        links = np.column_stack([joined[parts], joined[masters], wraps])[~inner]
        return supported_loads(links, dofmap.mesh.unit_lattice, kinematics)

    @cached_property
    def _pieces(self) -> list[Ints]:
        """Each node's piece, where an interface joins its sides if it bears a traction in any direction."""
        return [self._find_pieces(*pair, rigidly=False) for pair in zip(self.dofmap.states, self.solid, strict=True)]

    @cached_property
    def _rigid_pieces(self) -> list[Ints]:
        """Each node's piece, where an interface joins its sides only if it bears tractions in all directions."""
        return [self._find_pieces(*pair, rigidly=True) for pair in zip(self.dofmap.states, self.solid, strict=True)]

    def _find_pieces(self, state: StateDofmap, solid: Mask, rigidly: bool) -> Ints:
        mesh, facets = self.dofmap.mesh, state.interfaces
        joining = np.isfinite(facets.compliances).all(axis=1) | (not rigidly)
        own = state.nodes[facets.elements, facet_nodes(mesh.cell_type, 1)[facets.local, 0]]
        tied = solid[state.ties.elements]
        own = np.r_[own[joining], state.nodes[state.ties.elements[tied], 0]]
        starts = np.r_[state.nodes[solid, 0].repeat(state.nodes.shape[1]), own.repeat(facets.opposite.shape[1])]
        ends = np.r_[state.nodes[solid].ravel(), facets.opposite[joining].ravel(), state.ties.opposite[tied].ravel()]
        is_used = np.bincount(ends, minlength=len(state.sources)) > 0
        return np.where(is_used, components(len(state.sources), starts, ends), _NO_PIECE)


def supported_loads(links: Ints, lattice: Floats, kinematics: Kinematics) -> Floats:
    """(loads, loads): the projector that removes every load under which all pieces move without strain.

    Each row of `links` (n, 2 + d) holds the numbers of two connected parts of the solid, and the lattice vector by
    which the second is shifted.
    """
    supported = np.diag(kinematics.generalized.astype(float))
    for windings in _windings(links):
        directions = windings @ lattice
        across = np.eye(len(lattice)) - _projector(directions / np.linalg.norm(directions, axis=1, keepdims=True))
        relaxed = np.moveaxis(kinematics.operator @ across, 0, -1).reshape(-1, kinematics.loads)
        supported += np.eye(kinematics.loads) - _projector(relaxed)
    return _projector(supported)


def _projector(rows: Floats) -> Floats:
    """The orthogonal projector onto the span of the rows."""
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    projector = directions[sizes > _ROUNDING].T @ directions[sizes > _ROUNDING]
    return np.where(np.abs(projector - np.rint(projector)) < _ROUNDING**1.5, np.rint(projector), projector)


def _windings(links: Ints) -> Iterator[Ints]:
    """For each piece that percolates, winding vectors (n, d) that span the directions in which it does."""
    neighbours = defaultdict(list)
    for link in np.unique(links, axis=0):
        neighbours[link[0]].append((link[1], link[2:]))
        neighbours[link[1]].append((link[0], -link[2:]))
    period_of: dict[int, Ints] = {}
    for first in neighbours:
        if first in period_of:
            continue
        period_of[first], waiting, windings = np.zeros(links.shape[1] - 2, dtype=int), [first], set()
        while waiting:
            part = waiting.pop()
            for other, shift in neighbours[part]:
                if other not in period_of:
                    period_of[other] = period_of[part] + shift
                    waiting.append(other)
                elif (loop := period_of[part] + shift - period_of[other]).any():
                    windings.add(tuple(loop))
        if windings:
            yield np.array(sorted(windings))
