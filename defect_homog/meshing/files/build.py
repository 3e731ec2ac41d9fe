"""Build the cell mesh of a material whose cell is a mesh file, with the phases of the reference and of each defect."""

import logging
from dataclasses import replace

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.errors import InputError, about
from defect_homog.material.cell import lattice_vectors
from defect_homog.material.composite import Material, states_of
from defect_homog.meshing.cell_mesh import NodalMesh
from defect_homog.meshing.folding import unfold, volumes
from defect_homog.meshing.orientations import Orientations
from defect_homog.meshing.raw_mesh import RawMesh
from defect_homog.meshing.settings import Mesh, check_size

log = logging.getLogger(__name__)

#: Orientations are filled in for up to this share of a phase's elements.
_FEW_LACKING = 0.05


def mesh_file(material: Material, settings: Mesh) -> NodalMesh:
    """The file's elements, converted to `settings.degree` if that is set."""
    # The readers and SciPy's spatial module are slow to import, and most studies need neither.
    from defect_homog.meshing.files.conversion import raw_mesh
    from defect_homog.meshing.files.labels import orientation_array
    from defect_homog.meshing.files.outline import fit_to_cell
    from defect_homog.meshing.files.readers.formats import read_mesh

    if settings.resolution is not None:
        log.warning("mesh.resolution has no effect on a cell from a mesh file")
    cell, names = material.cell, tuple(material.phases)
    assert cell.mesh is not None
    with about(f"cell.mesh: {cell.mesh}"):
        contents = read_mesh(cell.mesh)
        array = orientation_array(contents.blocks, cell.orientation)
        raw = raw_mesh(contents, names, cell.dataset, array)
    states = [raw]
    for i, state in enumerate(states_of(material)[1:]):
        with about(f"defects[{i}].mesh: {state.mesh}"):
            if (state.mesh, state.dataset) == (cell.mesh, cell.dataset):
                states.append(raw)
            else:
                other = read_mesh(state.mesh or cell.mesh)
                own = orientation_array(other.blocks, cell.orientation)
                states.append(_on_elements_of(raw, raw_mesh(other, names, state.dataset, own)))

    with about(f"cell.mesh: {cell.mesh}"):
        d, degree = raw.points.shape[1], settings.degree or raw.degree
        if cell.known_dimension not in (None, d):
            raise InputError(f"its elements are {d}D, and the cell is {cell.known_dimension}D")
        check_size(len(raw.points) * (degree / raw.degree) ** d, d)
        lattice = lattice_vectors(cell) if cell.lattice else None
        mesh = fit_to_cell(
            raw.with_degree(degree), np.array([one.regions for one in states]), names, lattice, contents.links
        )
        mesh = _unfolded(mesh)
    return replace(mesh, orientations=Orientations.of([_completed_axes(one, names) for one in states], array, d))


def _completed_axes(raw: RawMesh, names: tuple[str, ...]) -> Floats | None:
    """Where a few elements of a phase lack an orientation, as in TexGen's files, they take the nearest one's."""
    from scipy.spatial import KDTree

    if raw.axes is None:
        return None
    axes, is_given = raw.axes.copy(), np.nan_to_num(raw.axes).any(axis=1)
    lacking = np.bincount(raw.regions, ~is_given)
    for phase in np.flatnonzero((lacking > 0) & (lacking <= _FEW_LACKING * np.bincount(raw.regions))):
        known, unknown = (np.flatnonzero((raw.regions == phase) & chosen) for chosen in (is_given, ~is_given))
        sources, targets = (raw.points[raw.elements[some]].mean(axis=1) for some in (known, unknown))
        axes[unknown] = axes[known[KDTree(sources).query(targets)[1]]]
        log.warning("%d elements of '%s' have no orientation, and take their neighbours'", len(unknown), names[phase])
    return axes


def _unfolded(mesh: NodalMesh) -> NodalMesh:
    """Flatten folded elements, and warn if the volume moved exceeds this mesh's expected discretization error."""
    repaired, resolution = unfold(mesh), mesh.master_count ** (1 / mesh.dimension) / mesh.degree
    moved = np.abs(np.abs(volumes(repaired)) - np.abs(volumes(mesh))).sum() / 2
    if moved > 0.01 / resolution ** (mesh.degree + 1):
        log.warning(
            "curved elements in narrow gaps were flattened, which moved about %.0e of the cell's volume; "
            "a finer mesh reduces that",
            moved,
        )
    return repaired


def _on_elements_of(reference: RawMesh, other: RawMesh) -> RawMesh:
    """The phases and axes of `other` on the elements of `reference`. The two files may list them in any order."""
    from scipy.spatial import KDTree

    from defect_homog.meshing.files.periodicity import TOLERANCE

    centres, others = (raw.points[raw.elements].mean(axis=1) for raw in (reference, other))
    if centres.shape == others.shape:
        distance, match = KDTree(others).query(centres)
        if distance.max() <= TOLERANCE * np.ptp(reference.points, axis=0).max():
            axes = None if other.axes is None else other.axes[match]
            return replace(reference, regions=other.regions[match], axes=axes)
    raise InputError("should have the very elements of cell.mesh, in other groups")
