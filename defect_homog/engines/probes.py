"""The peaks of the field in cells of one state, and its integrals over their phases.

An engine describes a cell's solution by some *coordinates*, from which a linear *extension* gives all the cell's dofs.
For the lattice engine they are the trace on the cell's boundary. So one matrix takes them to the field at all probe
points, and the peaks of many cells cost one matrix product.

The probe points are the elements' nodes, and a finer grid on both sides of every interface, where most peaks lie. For
a few cells, a pattern search then finds the maximum between them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.engines.boundaries import Boundaries, charts_of
from defect_homog.engines.medium import Medium
from defect_homog.engines.recovery import WORK, StateFields
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.elements import SIMPLEX, tabulate
from defect_homog.methods.loads import FIELD_ROWS, Pair

type Extension = Callable[[Floats], Floats]  #: from coordinates (cells, n) to the state's dofs (dofs, cells)

#: In place of a facet's number: the whole element.
_WHOLE = -1
#: By dimension, the intervals between the probe points along a facet, per degree of the elements.
_FACET_DIVISIONS = {1: 1, 2: 3, 3: 1.5}
#: For each dimension of space, a search starts in this many of the elements or facets with the highest probes.
_STARTS = 3
#: The search's successive steps, in the reference cell.
_STEPS = 0.3 * 0.5 ** np.arange(7)
#: The most numbers in the matrices that take coordinates to fields; beyond that, each cell is evaluated from its dofs.
_MAX_MATRIX = 1e8
#: The numbers in an array that should stay in the processor's cache.
_CACHED = 2**17


def probe_count(mesh: CellMesh) -> int:
    """Roughly the number of probe points in one cell: the facets add as many as there are nodes."""
    return 2 * mesh.element_count * mesh.degree**mesh.dimension // factorial(mesh.dimension)


@dataclass(frozen=True, eq=False)
class _Patches:
    """Some elements or some facets, each with the same probe points in its own coordinates."""

    fields: StateFields
    region: int
    places: Ints  #: (n,), among the state's elements
    sides: Ints  #: (n,), a facet of that element, or _WHOLE
    is_interface: bool = False  #: whether the field is the traction

    @cached_property
    def points(self) -> Floats:
        """(q, d)."""
        mesh, d = self.fields.medium.mesh, self.fields.medium.mesh.dimension
        if self.sides[0] == _WHOLE:
            return self.fields.nodes
        divisions = int(_FACET_DIVISIONS[d] * mesh.degree)
        grid = np.indices((divisions + 1,) * (d - 1) + (1,)).reshape(d, -1).T
        return grid[(grid.sum(axis=1) <= divisions) | (mesh.cell_type not in SIMPLEX.values())] / divisions

    @cached_property
    def distinct(self) -> Ints:
        """The probe points, out of all n * q, that are left if a node which elements share counts once."""
        if self.sides[0] == _WHOLE:
            return np.unique(self.fields.average.numbers[self.places], return_index=True)[1]
        return np.arange(len(self.places) * len(self.points))

    def measures(self, field: Floats) -> list[Floats]:
        measures = self.fields.medium.physics.measures
        return measures.on_interface(field) if self.is_interface else measures.of(field)

    def at_probes(self, recovered: Floats) -> Floats:
        """The field (rows, cells, n * q), from the recovered strains (means, loads, cells)."""
        numbers, cells = self.fields.average.numbers[self.places], recovered.shape[2]
        step = max(1, WORK // (len(self.points) * FIELD_ROWS * (cells + len(self.fields.nodes))))
        parts = [
            self._at(chosen, self.points[None], recovered[numbers[chosen]]).transpose(2, 3, 0, 1)
            for chosen in np.split(np.arange(len(numbers)), range(step, len(numbers), step))
        ]
        return np.concatenate(parts, axis=2).reshape(-1, cells, len(numbers) * len(self.points))

    def search(self, recovered: Floats) -> Floats:
        """(cells, measures, 2 + d): each peak, the place of the element that holds it, and its position."""
        mesh, d = self.fields.medium.mesh, self.points.shape[1]
        at_probes = np.stack(self.measures(self.at_probes(recovered)), axis=1)
        at_probes = at_probes.reshape(*at_probes.shape[:2], len(self.places), -1)
        starts = np.argsort(-at_probes.max(axis=3), axis=2)[..., : _STARTS * d]
        cell, measure, _ = np.indices(starts.shape).reshape(3, -1)
        chosen, each = starts.ravel(), np.arange(starts.size)
        strains = recovered[self.fields.average.numbers[self.places[chosen]], :, cell[:, None], None]
        stencil = np.indices((3,) * d).reshape(d, -1).T - 1
        stencil = stencil if self.sides[0] == _WHOLE else stencil[stencil[:, -1] == 0]
        centres = self.points[at_probes[cell, measure, chosen].argmax(axis=1)]
        for step in _STEPS:
            points = np.clip(centres[:, None] + step * stencil, 0, 1)
            if mesh.cell_type in SIMPLEX.values():
                points /= np.maximum(points.sum(axis=2, keepdims=True), 1)
            field = np.moveaxis(self._at(chosen, points, strains)[..., 0], 2, 0)
            values = np.array(self.measures(field))[measure, each]
            centres = points[each, values.argmax(axis=1)]
        shapes = tabulate(mesh.cell_type, mesh.degree, self._in_element(chosen, centres[:, None]))[0]
        positions = shapes @ mesh.points[mesh.elements[self.fields.elements[self.places[chosen]]]]
        found = np.column_stack([values.max(axis=1), self.places[chosen], positions[:, 0]]).astype(float)
        found = found.reshape(*starts.shape, -1)
        return np.take_along_axis(found, found[..., :1].argmax(axis=2)[:, :, None], axis=2)[:, :, 0]

    def _in_element(self, chosen: Ints, points: Floats) -> Floats:
        """(n, q, d): some patches' own points, in the reference cell."""
        charts = charts_of(self.fields.medium.mesh.cell_type)
        return charts.origins[self.sides[chosen], None] + points @ charts.tangents[self.sides[chosen]]

    def _at(self, chosen: Ints, points: Floats, strains: Floats) -> Floats:
        """The field (n, q, rows, k) of some patches at their own points, from nodal strains (n, nodes, loads, k)."""
        mesh, places, points = self.fields.medium.mesh, self.places[chosen], self._in_element(chosen, points)
        if self.is_interface:
            of_strain = self.fields.to_traction(places, points, charts_of(mesh.cell_type).outward[self.sides[chosen]])
        else:
            of_strain = self.fields.to_field(places, points)
        interpolated = tabulate(mesh.cell_type, mesh.degree, points)[0] @ strains.reshape(*strains.shape[:2], -1)
        return of_strain @ interpolated.reshape(*points.shape[:2], *strains.shape[2:])


class StateProbes:
    """The probe points of one state, for one extension. A region that the state lacks has the peak -inf."""

    def __init__(self, medium: Medium, state: int, extension: Extension) -> None:
        self._fields, self._extension = StateFields(medium, state), extension
        self._boundaries = Boundaries.of(medium, state)
        self._patches: dict[tuple[Pair, ...], list[_Patches]] = {(): list(self._in_phases())}
        self._matrices: dict[_Patches, tuple[Floats, float]] = {}
        self._quadratic_forms: tuple[Floats, Floats] | None = None

    @property
    def bytes(self) -> int:
        arrays = [*(matrix for matrix, _ in self._matrices.values()), *(self._quadratic_forms or ())]
        return sum(one.nbytes for one in arrays)

    def highest_probes(self, coordinates: Floats, interfaces: Sequence[Pair] = ()) -> Floats:
        """(cells, regions, measures): the peaks at the probe points alone, to single precision."""
        values = np.full((len(coordinates), *self._shape(interfaces)), -np.inf)
        for patches, cells, field, unit in self._at_probes(coordinates, self._patches_with(interfaces)):
            found = unit * np.array([one.max(axis=1) for one in patches.measures(field)], dtype=float).T
            own = values[cells, patches.region, : found.shape[1]]
            np.maximum(own, found, out=own)
        return values

    def highest_by_part(self, coordinates: Floats, parts: Ints) -> Floats:
        """(parts, phases, measures): the peaks at the probe points of one cell, whose elements are in these parts."""
        values = np.full((parts.max() + 1, *self._shape(())), -np.inf)
        recovered = self._fields.recovered(self._extension(coordinates))
        for patches in self._patches_with(()):
            measures = np.array(patches.measures(patches.at_probes(recovered)))
            highest = measures.reshape(len(measures), len(patches.places), -1).max(axis=2)
            np.maximum.at(values[:, patches.region], parts[self._fields.elements[patches.places]], highest.T)
        return values

    def peaks(self, coordinates: Floats, interfaces: Sequence[Pair] = ()) -> Floats:
        """(cells, regions, measures, 2 + d): each peak by a search, the jump between elements there, and its position.

        The jump is the range of the elements' own values at the nearest node. It is 0 on interfaces.
        """
        mesh = self._fields.medium.mesh
        found = np.zeros((len(coordinates), *self._shape(interfaces), 2 + mesh.dimension))
        found[..., 0] = -np.inf
        for cells, dofs in self._dofs(coordinates):
            recovered = self._fields.recovered(dofs)
            for patches in self._patches_with(interfaces):
                searched = patches.search(recovered)
                own = found[cells, patches.region, : searched.shape[1]]
                for cell, measure in np.argwhere(searched[..., 0] > own[..., 0]):
                    value, place, position = *searched[cell, measure, :2], searched[cell, measure, 2:]
                    jump = 0 if patches.is_interface else self._jumps(dofs[:, [cell]], int(place), position)[measure]
                    own[cell, measure] = value, jump, *(mesh.origin + mesh.length * position)
        return found

    def integrals(self, coordinates: Floats) -> Floats:
        """(phases, 1 + 2 * rows): the volume, and the integrals of the field and of its square, over all the cells."""
        (cells, n), shape = coordinates.shape, (len(self._fields.medium.mesh.phase_names), FIELD_ROWS)
        first, second = np.zeros(shape), np.zeros(shape)
        if self._quadratic_forms is None and n < cells and first.size * n**2 <= _MAX_MATRIX:
            self._quadratic_forms = self._forms(n)
        if self._quadratic_forms is not None:
            linear, quadratic = self._quadratic_forms
            first, second = linear @ coordinates.sum(axis=0), np.tensordot(quadratic, coordinates.T @ coordinates)
        else:
            for _, dofs in self._dofs(coordinates):
                for phase, weights, field in self._fields.at_quadrature_points(dofs):
                    first[phase] += (field @ weights).sum(axis=1)
                    second[phase] += (field**2 @ weights).sum(axis=1)
        return np.column_stack([cells * self._volumes, first, second])

    def _forms(self, n: int) -> tuple[Floats, Floats]:
        """The integrals as linear (phases, rows, n) and quadratic forms (phases, rows, n, n) in the coordinates."""
        shape = (len(self._fields.medium.mesh.phase_names), FIELD_ROWS, n)
        linear, quadratic = np.zeros(shape), np.zeros((*shape, n))
        for phase, weights, field in self._fields.at_quadrature_points(self._extension(np.eye(n))):
            linear[phase] += field @ weights
            quadratic[phase] += (field * weights) @ field.mT
        return linear, quadratic

    @cached_property
    def _volumes(self) -> Floats:
        """(phases,), of the solid ones."""
        mesh = self._fields.medium.mesh
        volumes = mesh.weights(2 * mesh.degree).sum(axis=1)[self._fields.elements]
        return np.bincount(self._fields.phases, volumes, len(mesh.phase_names)).astype(float)

    def _shape(self, interfaces: Sequence[Pair]) -> tuple[int, int]:
        medium = self._fields.medium
        return len(medium.mesh.phase_names) + len(interfaces), len(medium.physics.measures.names)

    def _dofs(self, coordinates: Floats) -> Iterator[tuple[slice, Floats]]:
        """For a few cells at a time: which they are, and their dofs (dofs, cells)."""
        step = max(1, 4 * WORK // (FIELD_ROWS * self._fields.average.numbers.size))
        for start in range(0, len(coordinates), step):
            yield slice(start, start + step), self._extension(coordinates[start : start + step])

    def _at_probes(self, coordinates: Floats, every: list[_Patches]) -> Iterator[tuple[_Patches, slice, Floats, float]]:
        """For some patches and a few cells at a time: their field (rows, cells, points), and the unit that it is in."""
        count, n = coordinates.shape
        if FIELD_ROWS * n * sum(len(patches.distinct) for patches in every) > _MAX_MATRIX:
            for cells, dofs in self._dofs(coordinates):
                recovered = self._fields.recovered(dofs)
                yield from ((one, cells, one.at_probes(recovered)[..., one.distinct], 1.0) for one in every)
            return
        self._add_matrices([patches for patches in every if patches not in self._matrices], n)
        size = float(np.abs(coordinates).max()) or 1.0
        scaled = (coordinates / size).astype(np.float32)
        for patches in every:
            (matrix, unit), numbers = self._matrices[patches], FIELD_ROWS * len(patches.distinct)
            step = max(1, _CACHED // numbers)
            block = step * max(1, WORK // (step * numbers))  # a matrix product is faster on many cells
            for first in range(0, count, block):
                field = scaled[first : first + block] @ matrix
                for start in range(0, field.shape[1], step):
                    cells = slice(first + start, first + start + step)
                    yield patches, cells, field[:, start : start + step], unit * size

    def _add_matrices(self, missing: list[_Patches], n: int) -> None:
        """Each is (rows, n, points). It is scaled, since single precision could not hold the cube of a stress in Pa."""
        parts: dict[_Patches, list[Floats]] = {patches: [] for patches in missing}
        for _, dofs in self._dofs(np.eye(n)) if missing else ():
            recovered = self._fields.recovered(dofs)
            for patches in missing:
                parts[patches].append(patches.at_probes(recovered)[..., patches.distinct])
        for patches in missing:
            matrix = np.concatenate(parts.pop(patches), axis=1)
            unit = float(np.abs(matrix).max()) or 1.0
            self._matrices[patches] = np.ascontiguousarray(matrix / unit, dtype=np.float32), unit

    def _jumps(self, dofs: Floats, place: int, position: Floats) -> Floats:
        """(measures,): the range over the elements that share the node of this one that is nearest to the position."""
        fields, medium, mesh = self._fields, self._fields.medium, self._fields.medium.mesh
        nodes, rows = medium.dofmap.states[fields.state].nodes, medium.rows[fields.state, fields.elements]
        nearest = np.linalg.norm(mesh.points[mesh.elements[fields.elements[place]]] - position, axis=1).argmin()
        places, local = np.nonzero((nodes == nodes[place, nearest]) & (rows == rows[place])[:, None])
        points = fields.nodes[local, None]
        field = fields.to_field(places, points) @ fields.strains(places, points, dofs)
        return np.ptp(fields.medium.physics.measures.of(field[:, 0, :, 0].T), axis=1)

    def _in_phases(self) -> Iterator[_Patches]:
        for phase in np.unique(self._fields.phases).tolist():
            places = np.flatnonzero(self._fields.phases == phase)
            yield _Patches(self._fields, phase, places, np.full(len(places), _WHOLE))
            yield from self._on_facets(phase, self._boundaries.phases[:, 0] == phase, is_interface=False)

    def _patches_with(self, interfaces: Sequence[Pair]) -> list[_Patches]:
        """Those of the phases, and of these interfaces."""
        if (key := tuple(interfaces)) not in self._patches:
            self._patches[key], boundaries = list(self._patches[()]), self._boundaries
            for region, pair in enumerate(interfaces, start=len(self._fields.medium.mesh.phase_names)):
                chosen = boundaries.on_interface(pair) & boundaries.is_preferred
                self._patches[key] += self._on_facets(region, chosen, is_interface=True)
        return self._patches[key]

    def _on_facets(self, region: int, chosen: Mask, is_interface: bool) -> Iterator[_Patches]:
        boundaries = self._boundaries
        if (chosen := chosen & boundaries.in_first_cell).any():
            places = np.searchsorted(self._fields.elements, boundaries.elements[chosen])
            yield _Patches(self._fields, region, places, boundaries.sides[chosen], is_interface)
