"""Build the cell mesh of a label image: a grid of quadrilaterals or hexahedra.

An image that is only a *window* on a larger sample is not periodic. Repeating it makes a *seam*, where opposite faces
do not fit. That gets a warning, unless the study mirrors the window to make it periodic.
"""

import logging
import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError, about
from defect_homog.material.cell import Cell
from defect_homog.material.composite import Material, states_of
from defect_homog.meshing.decoding.limits import check_memory
from defect_homog.meshing.images.label_images import LabelImage, read_labels
from defect_homog.meshing.images.levels import LevelPhases
from defect_homog.meshing.orientations import Orientations
from defect_homog.meshing.settings import Mesh
from defect_homog.meshing.voxel_mesh import VoxelMesh, phase_shares
from defect_homog.physics.phases import varies

log = logging.getLogger(__name__)

#: Files round their spacings, to single precision or to six digits; ones that differ by less are taken as equal.
_SAME_SPACING = 1e-5
#: The largest ratio of a voxel's sides. A larger one means a damaged header, or a mix of units.
MAX_ASPECT = 1e6
#: Opposite faces form a seam if they differ in this many times more voxels than the worst inner plane, plus a margin
#: for chance in small images.
_SEAM_FACTOR, _SEAM_MARGIN = 1.4, 4
#: The factor is raised to the first value if the second value's share of the differing voxels is explained by the two
#: faces' volume fractions alone. That happens in a periodic image too, where a disc just touches a face.
_ONE_SIDED_FACTOR, _ONE_SIDED_SHARE = 2, 0.75
#: A seam is reported only if this share of the layers differ from the next, as in a scan. Otherwise the image is taken
#: to be drawn from boxes, whose faces may well differ.
_SCANNED_SHARE = 0.25


def mesh_image(material: Material, settings: Mesh) -> VoxelMesh:
    cell, *defective = states_of(material)
    with about(f"cell.image: {cell.image}"):
        levels = LevelPhases(material)
        image = read_labels(cell, levels)
        lattice = _lattice(cell, image)
    labels = np.empty((1 + len(defective), *image.labels.shape), levels.dtype)
    _copy_by_planes(image.labels, labels[0])
    axes = [image.axes] * len(labels)
    for i, state in enumerate(defective):
        if state.image is cell.image and state.dataset == cell.dataset:
            labels[i + 1] = labels[0]
            continue
        with about(f"defects[{i}].image: {state.image}"):
            other = read_labels(state, levels)
            _check_same_grid(cell, image, other)
            _copy_by_planes(other.labels, labels[i + 1])
            axes[i + 1] = other.axes
    orientations = Orientations.of(axes, cell.orientation, image.labels.ndim)

    calibrated = image.spacing is not None and not (cell.lattice or cell.spacing)
    if calibrated and any(map(varies, material.phases.values())):
        lattice = lattice / np.linalg.norm(lattice, axis=1).max()  # a function's x does not depend on a file's unit
    if mirrored := cell.edges == "mirror":
        if orientations is not None:
            orientations = replace(orientations, indices=_with_reflections(orientations.indices, lattice)[0])
        labels, lattice = _with_reflections(labels, lattice)
    else:
        _warn_of_seams(labels[0], len(material.phases))
    split = math.ceil((settings.resolution or 1) / max(labels.shape[1:]))
    return VoxelMesh(
        labels, lattice, tuple(material.phases), settings.degree or 1, split, calibrated, mirrored, orientations
    )


def _with_reflections(labels: Ints, lattice: Floats) -> tuple[Ints, Floats]:
    """The labels and the lattice of the cell that a window forms with its reflections in its upper faces."""
    directions, d = lattice / np.linalg.norm(lattice, axis=1, keepdims=True), len(lattice)
    if not np.allclose(directions @ directions.T, np.eye(d), rtol=0, atol=_SAME_SPACING):
        raise InputError('cell.edges: "mirror" needs an image whose axes are at right angles, and these are skew')
    with about("cell.edges"):
        check_memory(2**d * labels.nbytes, "the window and its reflections", "use cell.crop or cell.bin")
    return np.pad(labels, [(0, 0), *((0, n) for n in labels.shape[1:])], "symmetric"), 2 * lattice


def _warn_of_seams(labels: Ints, phase_count: int) -> None:
    """Warn where the first and last layers of an image differ far more than any two neighbouring layers do."""
    seams = []
    for axis, letter in enumerate("xyz"[: labels.ndim]):
        layers, changing = np.moveaxis(labels, axis, 0), 0
        at_seam = np.count_nonzero(layers[0] != layers[-1])
        first, last = (phase_shares(face, phase_count) * face.size for face in layers[[0, -1]].reshape(2, -1))
        factor = _ONE_SIDED_FACTOR if np.abs(first - last).sum() / 2 > _ONE_SIDED_SHARE * at_seam else _SEAM_FACTOR
        for one, other in pairwise(layers):
            inner = np.count_nonzero(one != other)
            if at_seam < factor * inner + _SEAM_MARGIN:
                break
            changing += bool(inner)
        else:
            if changing >= max(_SEAM_MARGIN, _SCANNED_SHARE * len(layers)):
                seams.append(f"{100 * at_seam / layers[0].size:.3g} % along {letter}")
    if seams:
        log.warning(
            "the image does not look periodic: its opposite faces fit much worse than any inner plane (the voxels that "
            "differ are %s). Joining them cuts the structure at that seam, which can make the result far too low; if "
            'the image is a window on a larger sample, set cell.edges = "mirror"',
            ", ".join(seams),
        )


def _lattice(cell: Cell, image: LabelImage) -> Floats:
    """The lattice that the study gives, or else the file's, or else one of cubic voxels whose longest side is 1."""
    d = image.labels.ndim
    if cell.lattice:
        return np.array(cell.lattice)
    if cell.spacing:
        if len(cell.spacing) not in (1, d):
            raise InputError(f"is {d}D, and cell.spacing has {len(cell.spacing)} numbers; give one for each axis")
        if not _is_plausible(np.array(cell.spacing)):
            raise InputError(f"cell.spacing is out of range; a voxel's sides may differ by a factor of {MAX_ASPECT:g}")
        sides = image.extent * np.array(cell.spacing)
    elif image.spacing is None:
        sides = image.extent / image.extent.max()
    else:
        sides = image.extent * _checked_spacing(image.spacing)
    return np.diag(sides) if image.directions is None else sides[:, None] * image.directions


def _is_plausible(spacing: Floats) -> bool:
    """Whether a spacing is within MAX_ASPECT, and in a range where the cell's volume cannot overflow."""
    return bool(((spacing > 1e-50) & (spacing < 1e50)).all() and spacing.max() <= MAX_ASPECT * spacing.min())


def _checked_spacing(spacing: Floats) -> Floats:
    """A file's spacing, checked, with any unknown (NaN) side taken from the others if those are equal."""
    known = spacing[~np.isnan(spacing)]
    declared = f"declares a spacing of {' x '.join('?' if np.isnan(step) else f'{step:g}' for step in spacing)}"
    if not (known.size and _is_plausible(known)):
        raise InputError(f"{declared}, which cannot be used; set cell.spacing")
    cubes = np.allclose(known, known[0], rtol=_SAME_SPACING, atol=0)
    if known.size < spacing.size:
        if not cubes:
            raise InputError(f"{declared}; set cell.spacing, since that leaves the voxels' shape open")
        log.warning("the image %s, so its voxels are taken as cubes; set cell.spacing if they are not", declared)
    return np.full(spacing.shape, known[0]) if cubes else spacing


def _check_same_grid(cell: Cell, image: LabelImage, other: LabelImage) -> None:
    """Check that a defect's image, `other`, has as many voxels as the cell's, and of the same shape."""
    if other.stored_shape != image.stored_shape:
        raise InputError(f"has {other.stored_shape} voxels, and cell.image has {image.stored_shape}")
    if other.spacing is None or cell.lattice or cell.spacing:
        return
    ours, theirs = _lattice(cell, image), _lattice(cell, other)
    if not np.allclose(ours / np.abs(ours).max(), theirs / np.abs(theirs).max(), rtol=0, atol=_SAME_SPACING):
        raise InputError("declares voxels of another shape or direction than cell.image's; set cell.lattice for both")


def _copy_by_planes(source: Ints, target: Ints) -> None:
    """Copy plane by plane, since transposing a volume at once misses the cache at every voxel."""
    if source.ndim < 3 or source.strides[2] == source.itemsize:
        target[...] = source
        return
    across = 1 if source.strides[0] < source.strides[1] else 0
    for plane, place in zip(source.swapaxes(0, across), target.swapaxes(0, across), strict=True):
        place[...] = np.ascontiguousarray(plane.T).T
