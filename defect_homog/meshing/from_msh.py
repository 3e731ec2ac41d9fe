"""A cell from a Gmsh .msh file."""

import logging
import re
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from defect_homog.arrays import Floats, Ints
from defect_homog.errors import InputError, about
from defect_homog.material.composite import Material, phase_index, states_of
from defect_homog.meshing.cell_mesh import NodalMesh
from defect_homog.meshing.curvature import unfold
from defect_homog.meshing.isolation import GmshFailure, call_gmsh
from defect_homog.meshing.periodicity import TOLERANCE, check_conforming, periodic_fractions
from defect_homog.meshing.raw_mesh import RawMesh
from defect_homog.meshing.settings import Mesh, check_size
from defect_homog.text_files import decode, read_bytes

log = logging.getLogger(__name__)

MAX_FILE_BYTES = 8e9
_HEADER = re.compile(rb"\$MeshFormat[ \t\r]*\n\s*(\d\.?\d*)\s+([01])\s")


def mesh_file(material: Material, settings: Mesh) -> NodalMesh:
    if settings.resolution is not None:
        log.warning("mesh.resolution has no effect on a cell from a Gmsh file")
    cell = material.cell
    assert cell.mesh is not None
    with about(f"cell.mesh: {cell.mesh}"):
        raw, reference, translations = _read(cell.mesh, material)
    phases = [reference]
    for i, state in enumerate(states_of(material)[1:]):
        with about(f"defects[{i}].mesh: {state.mesh}"):
            path = state.mesh or cell.mesh
            phases.append(reference if path == cell.mesh else _phases_on(raw, *_read(path, material)[:2]))

    with about(f"cell.mesh: {cell.mesh}"):
        d, degree = raw.points.shape[1], settings.degree or raw.degree
        if cell.known_dimension not in (None, d):
            raise InputError(f"its elements are {d}D, and the cell is {cell.known_dimension}D")
        check_size(len(raw.points) * (degree / raw.degree) ** d, d)
        raw = raw.with_degree(degree)
        lattice = np.array(cell.lattice) if cell.lattice else _lattice_of(raw.points, translations)
        origin = (raw.points @ np.linalg.inv(lattice)).min(axis=0) @ lattice
        fractions = periodic_fractions(raw, lattice, origin)
        names = tuple(material.phases)
        mesh = NodalMesh(raw.cell_type, degree, lattice, origin, fractions, raw.elements, np.array(phases), names)
        check_conforming(mesh)
        return unfold(mesh).reported(mesh.class_count ** (1 / d) / degree)


def _read(path: Path, material: Material) -> tuple[RawMesh, Ints, Floats]:
    """The mesh, the phase of each element, and the file's periodic translations."""
    data = read_bytes(path, MAX_FILE_BYTES)
    header = _HEADER.match(data)
    if header is None or header[2] == b"0":
        try:
            data = decode(data).lstrip().encode()
        except InputError:
            if header is not None:
                raise
        header = _HEADER.match(data)
    # Gmsh runs as a script whatever does not start as a mesh, and also any FILE.opt beside the file.
    # So it sees only a checked copy, alone in its folder.
    if header is None:
        raise InputError("is not a mesh, which starts with $MeshFormat; scripts are never run, so mesh it first")
    if header[1] not in (b"2.2", b"4.1"):
        raise InputError(f"has format {header[1].decode()}; save it as 2.2 or 4.1")
    if b"$EndElements" not in data:
        raise InputError("is cut short, or holds no elements; save it again")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "cell.msh")
        copy.write_bytes(data)
        try:
            raw, labels, translations = call_gmsh("files.read", copy, seconds=20 + len(data) / 1e6)
        except GmshFailure as failure:
            raise InputError(f"is damaged ({str(failure).replace(str(copy), path.name)}); save it again") from None
    return raw, np.array([phase_index(material, *names) for names in labels])[raw.regions], translations


def _phases_on(reference: RawMesh, other: RawMesh, phases: Ints) -> Ints:
    """Carry phases over from the same mesh saved with other groups, and so in another order."""
    centres, others = (raw.points[raw.elements].mean(axis=1) for raw in (reference, other))
    if centres.shape == others.shape:
        distance, match = KDTree(others).query(centres)
        if distance.max() <= TOLERANCE * np.ptp(reference.points):
            return phases[match]
    raise InputError("should have the very elements of cell.mesh, in other physical groups")


def _lattice_of(points: Floats, translations: Floats) -> Floats:
    """The file's periodic translations if they give the whole lattice, or else its bounding box."""
    box = np.ptp(points, axis=0)
    if not box.all():
        raise InputError("it has no volume")
    vectors: list[Floats] = []
    for vector in translations:
        if np.linalg.matrix_rank(np.array([*vectors, vector]), tol=TOLERANCE * box.max()) > len(vectors):
            vectors.append(vector * np.sign(vector[np.abs(vector).argmax()]))
    if len(vectors) < len(box) or np.isclose(abs(np.linalg.det(vectors)), box.prod(), rtol=TOLERANCE, atol=0):
        return np.diag(box)
    return np.array(sorted(vectors, key=lambda vector: tuple(-np.abs(vector) / np.linalg.norm(vector))))
