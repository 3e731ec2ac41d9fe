"""Convert a file's element blocks to a mesh of one kind of element, each listed once and with its phase.

If the file mixes shapes, all are cut into simplices about the centres of their quadrangles and cells. That involves no
choice of diagonal, so neighbours and periodic images conform, and the result does not depend on the numbering.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import combinations

import basix
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError
from defect_homog.meshing.elements import CUBE, SIMPLEX, reference_nodes, tabulate
from defect_homog.meshing.files import lagrange
from defect_homog.meshing.files.labels import GroupPhases, grouped
from defect_homog.meshing.files.periodicity import format_point
from defect_homog.meshing.files.readers.contents import ElementBlock, MeshFile
from defect_homog.meshing.raw_mesh import RawMesh
from defect_homog.meshing.settings import check_size
from defect_homog.meshing.topology import distinct_rows

log = logging.getLogger(__name__)

#: Nodes that are closer than this fraction of the mesh's extent differ by floating-point error, and are merged.
_COINCIDENT = 1e-10
#: So are those closer than this fraction of the shortest edge, as when parts were written with few digits.
_ROUNDED = 1e-4


def raw_mesh(contents: MeshFile, phase_names: Sequence[str], dataset: str | None, axes: str | None = None) -> RawMesh:
    """Convert a file's contents to a mesh whose `regions` are indices into `phase_names`.

    `axes` is the name of the cell array that holds the orientations, if any does.
    """
    blocks = grouped(contents.blocks, phase_names, dataset)
    phases = GroupPhases(blocks, phase_names)
    points, merged = _merge(contents.points, _ROUNDED * _shortest_edge(contents))
    if len(points) < len(merged):
        log.warning("%d nodes of the mesh lay on others, and were merged: it has no cracks", len(merged) - len(points))
    kinds = defaultdict(list)
    for block in blocks:
        kinds[block.shape, block.nodes.shape[1]].append(block)
    degree, d = max(lagrange.layout(*kind)[0] for kind in kinds), points.shape[1]
    components = next((block.arrays[axes].shape[1] for block in blocks if axes and axes in block.arrays), 0)
    parts, vectors = [], []
    for (shape, _), alike in kinds.items():
        nodes, regions, element_of = _listed_once(alike, merged, points, phases)
        parts.append((shape, lagrange.in_order(shape, nodes, points), regions))
        vectors.append(_vectors(alike, axes, components, element_of))

    shapes = {shape for shape, _ in kinds}
    target = CUBE[d] if shapes == {CUBE[d]} else SIMPLEX[d]
    count = len(reference_nodes(target, degree))
    if list(kinds) == [(target, count)]:
        return RawMesh(target, degree, points, *parts[0][1:], vectors[0] if axes else None)
    check_size(len(points) * (2 if shapes == {target} else 2**d), d)
    places, counts = [], []
    for shape, nodes, _ in parts:
        weights = _subdivision_weights(shape, nodes.shape[1], target, degree)
        places.append((weights @ points[nodes]).reshape(-1, d))
        counts += [len(weights) // count] * len(nodes)
    points, elements = _merge(np.concatenate(places))
    regions = np.concatenate([part[2] for part in parts]).repeat(counts)
    own = np.concatenate(vectors).repeat(counts, axis=0) if axes else None
    return RawMesh(target, degree, points, elements.reshape(-1, count), regions, own)


def _vectors(blocks: list[ElementBlock], name: str | None, components: int, element_of: Ints) -> Floats:
    """An array's values (elements, components), or 0 where no block has them. `element_of` is from `_listed_once`."""
    values, ends = np.zeros((element_of.max() + 1, components)), np.cumsum([len(block.nodes) for block in blocks])
    for block, elements in zip(blocks, np.split(element_of, ends[:-1]), strict=True):
        if name and name in block.arrays:
            values[elements] = block.arrays[name]
    return values


def _shortest_edge(contents: MeshFile) -> float:
    pairs = (
        pair
        for block in contents.blocks
        for pair in combinations(block.nodes.T[: lagrange.vertex_count(block.shape)], 2)
    )
    return min(np.linalg.norm(contents.points[a] - contents.points[b], axis=1).min() for a, b in pairs)


def _merge(points: Floats, distance: float = 0) -> tuple[Floats, Ints]:
    """The distinct points, in their order, and each given point's index among them."""
    step = max(distance, _COINCIDENT * float(np.ptp(points, axis=0).max())) or 1.0
    # Rounding removes most copies cheaply; the tree then finds those that were rounded to different values.
    first, copies = distinct_rows(np.rint((points - points.min(axis=0)) / step).astype(np.int64))
    pairs = KDTree(points[first]).query_pairs(2 * step, output_type="ndarray")
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(first),) * 2)
    clusters = sparse.csgraph.connected_components(graph, directed=False)[1]
    return points[first[np.unique(clusters, return_index=True)[1]]], clusters[copies].astype(np.int64)


def _listed_once(
    blocks: list[ElementBlock], merged: Ints, points: Floats, phases: GroupPhases
) -> tuple[Ints, Ints, Ints]:
    """The nodes and the phase of each element, however many blocks list it; and which element each row of theirs is."""
    nodes = merged[np.concatenate([block.nodes for block in blocks])]
    block_of = np.repeat(np.arange(len(blocks)), [len(block.nodes) for block in blocks])
    vertices = np.sort(nodes[:, : lagrange.vertex_count(blocks[0].shape)], axis=1)
    if (collapsed := (np.diff(vertices, axis=1) == 0).any(axis=1)).any():
        where = format_point(points[vertices[collapsed][0]].mean(axis=0))
        raise InputError(f"the element at {where} has a vertex twice; save collapsed elements as the shapes they are")
    first, element_of = distinct_rows(vertices)
    found = [phases.of(block.groups) for block in blocks]
    lowest, highest = np.full(len(first), np.iinfo(np.int64).max), np.full(len(first), -1)
    np.minimum.at(lowest, element_of, np.array([min(one, default=lowest[0]) for one in found])[block_of])
    np.maximum.at(highest, element_of, np.array([max(one, default=-1) for one in found])[block_of])
    if (lowest != highest).any():
        element = (lowest != highest).argmax()
        groups = dict.fromkeys(group for i in block_of[element_of == element] for group in blocks[i].groups)
        raise phases.refusal(groups, format_point(points[vertices[first[element]]].mean(axis=0)))
    return nodes[first], highest, element_of


@cache
def _subdivision_weights(shape: str, count: int, target: str, degree: int) -> Floats:
    """The matrix (pieces * their nodes, count) from an element's nodes to those of its pieces, of shape `target`."""
    nodes = reference_nodes(target, degree)
    if shape != target:
        cell = np.arange(lagrange.vertex_count(shape))
        corners = np.array(_simplices(shape, nodes.shape[1], cell))
        nodes = (tabulate(target, 1, nodes)[0] @ corners).reshape(-1, nodes.shape[1])
    return tabulate(shape, lagrange.layout(shape, count)[0], nodes)[0] @ lagrange.completion(shape, count)


def _simplices(shape: str, d: int, vertices: Sequence[int] | Ints) -> list[Floats]:
    """The corners (d + 1, dimension) of simplices that fill a d-dimensional part of the reference cell."""
    corners = reference_nodes(shape, 1)[vertices]
    if len(vertices) == d + 1:
        return [corners]
    sides = [side for side in basix.topology(basix.CellType[shape])[d - 1] if set(side) <= set(vertices)]
    tip = corners.mean(axis=0)
    if shape == "pyramid" and d == 3:  # its base and its apex suffice
        sides, tip = sides[:1], corners[-1]
    return [np.vstack([piece, tip]) for side in sides for piece in _simplices(shape, d - 1, side)]
