"""The fields at points within the elements of one state, and each cell's peaks.

An engine describes a cell's solution by some *coordinates*, from which a linear *extension* gives all the cell's dofs.
For the lattice engine they are the trace on the cell's boundary. So one matrix takes them to the field at all probe
points, and the peaks of many cells cost one matrix product.

The probe points are each element's quadrature points, and a finer grid on both sides of every interface, where most
peaks lie. For a few cells, a pattern search then finds the maximum between them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.engines.boundaries import Boundaries, charts_of
from defect_homog.engines.interfaces import element_dofs
from defect_homog.engines.medium import Medium, directions_of, traction_operator
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.elements import SIMPLEX, quadrature, reference_nodes, tabulate
from defect_homog.methods.loads import FIELD_ROWS, Pair
from defect_homog.physics.protocol import Physics

type Extension = Callable[[Floats], Floats]  #: from coordinates (cells, n) to the state's dofs (dofs, cells)

#: In place of a facet's number: the whole element.
_WHOLE = -1
#: By dimension, the intervals between the probe points along a facet, per degree of the elements.
_FACET_DIVISIONS = {1: 1, 2: 3, 3: 1.5}
#: A search starts from this many patches per dimension, with these steps in the reference cell.
_STARTS, _STEPS = 3, 0.3 * 0.5 ** np.arange(7)
#: The most numbers in a matrix from coordinates to fields, in a work array, and in one that should stay in the cache.
_MATRIX, _WORK, _CACHED = 1e8, 2**22, 2**17


def field_matrix(physics: Physics, size: int) -> Floats:
    """(rows, 2 * size): takes a strain and a stress, one after the other, to the probed field."""
    arrays = physics.element_arrays(*np.split(np.eye(2 * size), 2, axis=1))
    return np.hstack([arrays[name] for name in physics.measures.arrays]).T


def probe_count(mesh: CellMesh) -> int:
    """Roughly, in one cell: the facets add half as many points as the elements have."""
    return 3 * mesh.element_count * len(quadrature(mesh.cell_type, 2 * mesh.degree)[1]) // 2


class CellPeaks(NamedTuple):
    values: Floats  #: (cells, regions, measures); -inf where the state lacks the region
    places: Floats  #: (cells, regions, measures, d), known only after a search
    moments: (
        Floats  #: (phases, 1 + 2 * rows): the volume, and the integrals of the field and its square, over all cells
    )


@dataclass(frozen=True, eq=False)
class _Patches:
    """Some elements or facets of one region, each with the same probe points in its own chart."""

    medium: Medium
    state: int
    places: Ints  #: (n,), among the state's elements
    sides: Ints  #: (n,), a facet of that element, or _WHOLE
    is_interface: bool = False  #: whether the field is the traction

    @cached_property
    def points(self) -> Floats:
        """(q, d)."""
        mesh, d = self.medium.mesh, self.medium.mesh.dimension
        if self.sides[0] == _WHOLE:
            return quadrature(mesh.cell_type, 2 * mesh.degree)[0]
        divisions = int(_FACET_DIVISIONS[d] * mesh.degree)
        grid = np.indices((divisions + 1,) * (d - 1) + (1,)).reshape(d, -1).T
        return grid[(grid.sum(axis=1) <= divisions) | (mesh.cell_type not in SIMPLEX.values())] / divisions

    @cached_property
    def weights(self) -> Floats | None:
        """(n * q,): the volume that each point stands for; None on facets."""
        mesh = self.medium.mesh
        if self.sides[0] != _WHOLE:
            return None
        determinants = np.linalg.det(mesh.jacobians(self.points, self._elements))
        return (np.abs(determinants) * quadrature(mesh.cell_type, 2 * mesh.degree)[1]).ravel()

    def measures(self, field: Floats) -> list[Floats]:
        measures = self.medium.physics.measures
        return measures.on_interface(field) if self.is_interface else measures.of(field)

    def at_probes(self, dofs: Floats) -> Floats:
        """The field (rows, cells, n * q) of the dofs (dofs, cells)."""
        step = max(1, _WORK // (len(self.points) * (3 * FIELD_ROWS * dofs.shape[1] + 2 * self._dofs.shape[1])))
        parts = []
        for chosen in np.split(np.arange(len(self.places)), range(step, len(self.places), step)):
            points = np.broadcast_to(self.points, (len(chosen), *self.points.shape))
            parts.append(self._at(chosen, points, dofs[self._dofs[chosen]])[0].transpose(2, 3, 0, 1))
        return np.concatenate(parts, axis=2).reshape(-1, dofs.shape[1], len(self.places) * len(self.points))

    def search(self, dofs: Floats, at_probes: Floats) -> tuple[Floats, Floats]:
        """The peaks (measures, cells) and their places, from the measures (measures, cells, n * q) at the probes."""
        d, at_probes = self.points.shape[1], at_probes.reshape(*at_probes.shape[:2], len(self.places), -1)
        starts = np.argsort(-at_probes.max(axis=3), axis=2)[..., : _STARTS * d]
        measure, cell, _ = np.indices(starts.shape).reshape(3, -1)
        chosen, each = starts.ravel(), np.arange(starts.size)
        centres = self.points[at_probes[measure, cell, chosen].argmax(axis=1)]
        values, stencil = dofs[self._dofs[chosen], cell[:, None], None], np.indices((3,) * d).reshape(d, -1).T - 1
        for step in _STEPS:
            points = np.clip(centres[:, None] + step * stencil[(stencil[:, -1] == 0) | (self.sides[0] == _WHOLE)], 0, 1)
            if self.medium.mesh.cell_type in SIMPLEX.values():
                points /= np.maximum(points.sum(axis=2, keepdims=True), 1)
            field, places = self._at(chosen, points, values)
            found = np.array(self.measures(np.moveaxis(field[..., 0], 2, 0)))[measure, each]
            centres = points[each, found.argmax(axis=1)]
        found, places = found.reshape(*starts.shape[:2], -1), places.reshape(*starts.shape[:2], -1, d)
        return found.max(axis=2), np.take_along_axis(places, found.argmax(axis=2)[..., None, None], 2)[:, :, 0]

    def jumps(self, dofs: Floats, places: Floats) -> Floats:
        """(measures,): the range of each measure over the elements that share the node nearest to its place.

        The exact field is continuous where the moduli are, so this range is all error. `dofs` are those of one cell.
        """
        medium, nodes = self.medium, reference_nodes(self.medium.mesh.cell_type, self.medium.mesh.degree)
        numbers, found = medium.dofmap.states[self.state].nodes[self.places], []
        rows, points = medium.rows[self.state, self._elements], medium.mesh.points[medium.mesh.elements[self._elements]]
        for measure, place in enumerate((places - medium.mesh.origin) / medium.mesh.length):
            element, node = np.divmod(np.linalg.norm(points - place, axis=2).argmin(), len(nodes))
            chosen, local = np.nonzero((numbers == numbers[element, node]) & (rows == rows[element])[:, None])
            field = self._at(chosen, nodes[local, None], dofs[self._dofs[chosen], None])[0]
            found.append(np.ptp(self.measures(field[:, 0, :, 0].T)[measure]))
        return np.array(found)

    @cached_property
    def _elements(self) -> Ints:
        return self.medium.dofmap.states[self.state].elements[self.places]

    @cached_property
    def _dofs(self) -> Ints:
        return element_dofs(self.medium, self.state, self.places)

    def _at(self, chosen: Ints, points: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The field (n, q, rows, k) and its places (n, q, d), from some patches' own points and dofs (n, dofs, k)."""
        medium, mesh, kinematics = self.medium, self.medium.mesh, self.medium.kinematics
        (n, q, d), c, size = points.shape, kinematics.components, len(medium.physics.axes(mesh.dimension))
        origins, tangents, outward = (part[self.sides[chosen]] for part in charts_of(mesh.cell_type))
        shapes, gradients = tabulate(mesh.cell_type, mesh.degree, (origins[:, None] + points @ tangents).reshape(-1, d))
        shapes, gradients = shapes.reshape(n, q, -1), gradients.reshape(n, q * d, -1)
        nodes = mesh.points[mesh.elements[self._elements[chosen]]]
        inverses = np.linalg.inv((gradients @ (nodes - nodes[:, :1])).reshape(n, q, d, d))

        moduli = medium.table[medium.rows[self.state, self._elements[chosen]]]
        if moduli.shape[1] > 1:  # they are fitted to those at the quadrature points
            known = tabulate(mesh.cell_type, mesh.degree, quadrature(mesh.cell_type, medium.quadrature_degree)[0])[0]
            moduli = np.einsum("npq,nqab->npab", shapes @ np.linalg.pinv(known), moduli)
        if self.is_interface:
            normals = (inverses @ outward[:, None, :, None])[..., 0]
            normals /= np.linalg.norm(normals, axis=2, keepdims=True)
            along = (normals @ np.eye(d, c) if c > 1 else np.ones((n, q, 1)))[:, :, None]
            parts = np.concatenate([along, directions_of(kinematics, normals)[1]], axis=2)
            of_strain = parts @ traction_operator(kinematics, normals) @ (medium.scale * moduli)
        else:
            of_gradient, of_flux = np.split(field_matrix(medium.physics, size), 2, axis=1)
            of_strain = of_gradient @ np.eye(size, kinematics.loads) + medium.scale * of_flux @ moduli[:, :, :size]

        nodal, generalized = np.split(values, [c * nodes.shape[1]], axis=1)
        derivatives = gradients @ nodal.reshape(n, c, nodes.shape[1], -1).swapaxes(1, 2).reshape(n, nodes.shape[1], -1)
        operator = (kinematics.operator @ inverses[:, :, None]).mT.reshape(n, q, kinematics.loads, d * c)
        field = of_strain @ operator @ derivatives.reshape(n, q, d * c, -1)
        field += of_strain[..., kinematics.generalized] @ generalized[:, None]
        return field, mesh.origin + mesh.length * shapes @ nodes


class StateProbes:
    """The probe points of one state, for one extension."""

    def __init__(self, medium: Medium, state: int, extension: Extension) -> None:
        self._medium, self._state, self._extension = medium, state, extension
        self._boundaries = Boundaries.of(medium, state)
        self._matrices: dict[_Patches, tuple[Floats, float]] = {}

    @property
    def bytes(self) -> int:
        return sum(matrix.nbytes for matrix, _ in self._matrices.values())

    def peaks(self, coordinates: Floats, interfaces: Sequence[Pair], search: bool) -> CellPeaks:
        """Of the cells with these coordinates (cells, n). Without a search, single precision is used."""
        mesh, cells = self._medium.mesh, len(coordinates)
        shape = (cells, len(mesh.phase_names) + len(interfaces), len(self._medium.physics.measures.names))
        values, places = np.full(shape, -np.inf), np.zeros((*shape, mesh.dimension))
        moments, size = np.zeros((len(mesh.phase_names), 1 + 2 * FIELD_ROWS)), np.abs(coordinates).max() or 1.0
        dofs = cache(lambda: self._extension(coordinates))
        for region, patches in [*self._in_phases, *self._on_interfaces(interfaces)]:
            for part, field, unit in self._fields(patches, coordinates / size, size, dofs, search):
                measured = patches.measures(field)
                if search:
                    found, where = patches.search(dofs()[:, part], np.array(measured))
                    is_higher = values[part, region, : len(found)] < found.T
                    places[part, region, : len(found)][is_higher] = where.swapaxes(0, 1)[is_higher]
                else:
                    found = unit * np.array([one.max(axis=1) for one in measured], dtype=float)
                values[part, region, : len(found)] = np.maximum(values[part, region, : len(found)], found.T)
                if patches.weights is not None:
                    weights = patches.weights.astype(field.dtype)
                    sums = [(one @ weights).sum(axis=1, dtype=float) for one in (field, field * field)]
                    moments[region] += np.r_[field.shape[1] * patches.weights.sum(), unit * sums[0], unit**2 * sums[1]]
        return CellPeaks(values, places, moments)

    def jumps(self, coordinates: Floats, places: Floats) -> Floats:
        """(cells, regions, measures): the jumps between elements at the peaks' places. They are 0 on interfaces."""
        dofs, found = self._extension(coordinates), np.zeros(places.shape[:3])
        for phase, patches in self._in_phases:
            if patches.sides[0] == _WHOLE:
                found[:, phase] = [patches.jumps(*pair) for pair in zip(dofs.T, places[:, phase], strict=True)]
        return found

    def _fields(
        self, patches: _Patches, scaled: Floats, size: float, dofs: Callable[[], Floats], search: bool
    ) -> Iterator[tuple[slice, Floats, float]]:
        """For a few cells at a time: which they are, their field at the probes, and the unit in which that is given."""
        (cells, n), numbers = scaled.shape, FIELD_ROWS * len(patches.places) * len(patches.points)
        if search or numbers * n > _MATRIX:
            step = max(1, 4 * _WORK // numbers)
            for start in range(0, cells, step):
                yield slice(start, start + step), patches.at_probes(dofs()[:, start : start + step]), 1.0
            return
        if patches not in self._matrices:  # scaled, since single precision could not hold the cube of a stress in Pa
            matrix = patches.at_probes(self._extension(np.eye(n)))
            unit = float(np.abs(matrix).max()) or 1.0
            self._matrices[patches] = (matrix / unit).astype(np.float32), unit
        (matrix, unit), step = self._matrices[patches], max(1, _CACHED // numbers)
        for first in range(0, cells, block := step * max(1, _WORK // (step * numbers))):
            field = scaled[first : first + block].astype(np.float32) @ matrix
            for start in range(0, field.shape[1], step):
                yield slice(first + start, first + start + step), field[:, start : start + step], unit * size

    @cached_property
    def _in_phases(self) -> list[tuple[int, _Patches]]:
        medium, state = self._medium, self._state
        phases, found = medium.mesh.phases[state, medium.dofmap.states[state].elements], []
        for phase in np.unique(phases).tolist():
            places = np.flatnonzero(phases == phase)
            found.append((phase, _Patches(medium, state, places, np.full(len(places), _WHOLE))))
            found += [(phase, one) for one in self._on_facets(self._boundaries.phases[:, 0] == phase, False)]
        return found

    def _on_interfaces(self, interfaces: Sequence[Pair]) -> Iterator[tuple[int, _Patches]]:
        for region, pair in enumerate(interfaces, start=len(self._medium.mesh.phase_names)):
            chosen = self._boundaries.on_interface(pair) & self._boundaries.is_preferred
            yield from ((region, one) for one in self._on_facets(chosen, True))

    def _on_facets(self, chosen: Mask, is_interface: bool) -> Iterator[_Patches]:
        boundaries, elements = self._boundaries, self._medium.dofmap.states[self._state].elements
        if (chosen := chosen & boundaries.in_first_cell).any():
            places = np.searchsorted(elements, boundaries.elements[chosen])
            yield _Patches(self._medium, self._state, places, boundaries.sides[chosen], is_interface)
