"""Infer a mesh's lattice vectors from its file's periodic translations, or else from its outer boundary."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from defect_homog.base.arrays import Floats
from defect_homog.meshing.files.periodicity import ROUNDING, TOLERANCE
from defect_homog.meshing.files.readers.contents import PeriodicLink
from defect_homog.meshing.files.surface import Surface
from defect_homog.meshing.topology import unique_rows

#: Facets whose normals are this close, in radians, may be parallel.
_PARALLEL = 1e-2
#: How many facets are paired with all others to propose translations, and how many proposals are then tested.
_SAMPLED = 64
#: The most pairs of neighbouring cells that are looked for: those of a 3 x 3 x 3 block.
_MOST_TRANSLATIONS = 13


def declared_lattice(links: Sequence[PeriodicLink], points: Floats) -> Floats | None:
    """The lattice of the file's periodic links, or None if they do not give d independent translations.

    A link's stated translation is used if its paired nodes agree with it, and otherwise theirs. They can disagree,
    since Gmsh's Mesh.ScalingFactor scales the nodes but not the stated translations.
    """
    d, tolerance = points.shape[1], TOLERANCE * np.ptp(points, axis=0).max()
    found = []
    for link in links:
        for step in (link.translation, *link.steps[:1]):
            if step is not None and len(link.steps) and np.abs(link.steps - step).max() <= tolerance:
                found.append(step[:d])
                break
    return _basis(points, found)


def enclosing_parallelepiped(surface: Surface) -> Floats | None:
    """The edge vectors of the parallelepiped whose faces have the d commonest normals of the surface, or None."""
    points = surface.mesh.length * surface.mesh.points
    normals, duals = _unit(surface.area_vectors), []
    for _ in range(points.shape[1]):
        if not len(normals):
            return None
        trials = normals[:: 1 + len(normals) // 100]
        parallel = np.abs(trials @ normals.T) > np.cos(_PARALLEL)
        best = parallel.sum(axis=1).argmax()
        normal = np.sign(normals[parallel[best]] @ trials[best]) @ normals[parallel[best]]
        duals.append(normal / np.ptp(points @ normal))
        normals = normals[~parallel[best]]
    return _basis(points, list(np.linalg.pinv(duals).T))


def tiling_lattice(outline: Surface) -> Floats | None:
    """The lattice on which a closed outline fills space, so that each of its facets meets another, back to back."""
    mesh, left, translations = outline.mesh, np.arange(len(outline.facets)), list[Floats]()
    while len(left) and len(translations) < _MOST_TRANSLATIONS:
        centres, normals = outline.centres[left], _unit(outline.area_vectors[left])
        sample = np.arange(len(left))[:: 1 + len(left) // _SAMPLED]
        i, j = np.nonzero(normals[sample] @ normals.T < -np.cos(_PARALLEL))
        steps = centres[j] - centres[sample[i]]
        first, numbers = unique_rows(np.rint(steps / (10 * ROUNDING)))
        tree, best = KDTree(np.hstack([centres, -ROUNDING * normals])), (left[:0], steps[:0])
        for step in steps[first[np.argsort(-np.bincount(numbers), kind="stable")[:_SAMPLED]]]:
            distances, images = tree.query(np.hstack([centres + step, ROUNDING * normals]), 1, 0, 2, ROUNDING)
            met = np.flatnonzero(np.isfinite(distances))
            if 2 * len(met) > len(best[0]):
                best = np.r_[met, images[met]], (centres[images[met]] - centres[met]).mean(axis=0)
        if not len(best[0]):
            return None
        left = np.delete(left, best[0])
        translations.append(best[1])
    volume = np.vecdot(outline.centres, outline.area_vectors).sum() / mesh.dimension
    for basis in combinations(translations if not len(left) else [], mesh.dimension):
        if np.isclose(abs(np.linalg.det(basis)), volume, rtol=0.1):
            steps = np.linalg.solve(np.transpose(basis), np.transpose(translations))
            if np.abs(steps - np.rint(steps).clip(-1, 1)).max() < 10 * ROUNDING:
                return _basis(mesh.length * mesh.points, list(mesh.length * np.array(basis)))
    return None


def is_convex(outline: Surface) -> bool:
    sample = slice(None, None, 1 + len(outline.facets) // (4 * _SAMPLED))
    normals = _unit(outline.area_vectors[sample])
    heights = (outline.centres @ normals.T).max(axis=0) - np.vecdot(outline.centres[sample], normals)
    return bool(heights.max() < _PARALLEL)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(min=np.finfo(float).tiny)


def _basis(points: Floats, translations: list[Floats]) -> Floats | None:
    """d independent translations in a standard order, or None. Those that span the bounding box become its edges."""
    box = np.ptp(points, axis=0)
    vectors: list[Floats] = []
    for vector in translations:
        if np.linalg.matrix_rank(np.array([*vectors, vector]), tol=TOLERANCE * box.max()) > len(vectors):
            vectors.append(vector * np.sign(vector[np.abs(vector).argmax()]))
    if len(vectors) < len(box):
        return None
    if np.isclose(abs(np.linalg.det(vectors)), box.prod(), rtol=TOLERANCE, atol=0):
        return np.diag(box)
    return np.array(sorted(vectors, key=lambda vector: tuple(-np.abs(vector) / np.linalg.norm(vector))))
