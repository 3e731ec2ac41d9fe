"""Tables that describe a material: its phases, their volume fractions, and the image that was read."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.material.composite import Material, kind_names
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.physics.catalogue import PHYSICS
from defect_homog.physics.phases import is_pore
from defect_homog.presentation.table import Table

#: The most phases that a table or a legend names.
MAX_PHASES_NAMED = 12


def state_names(material: Material) -> list[str]:
    return ["no defect", *kind_names(material)]


def main_phases(mesh: CellMesh) -> list[int]:
    """The indices of the phases to name, in the study's order. Of too many, those with the most volume are kept."""
    largest = np.argsort(-mesh.phase_volumes.max(axis=0), kind="stable")
    return sorted(largest[:MAX_PHASES_NAMED].tolist())


def cell_table(material: Material, mesh: CellMesh, shares: Floats) -> Table:
    """The table of the volume fractions `shares` (states, phases)."""
    title = "Volume fractions"
    if material.defects:
        title += ", if all particles are of one kind" if material.packing else " in a cell of each kind"
    if isinstance(mesh, VoxelMesh):
        title = _image_title(mesh)
    named = main_phases(mesh)
    rows = [[mesh.phase_names[i], *(f"{100 * share:.4g} %" for share in shares[:, i])] for i in named]
    if others := len(mesh.phase_names) - len(named):
        rest = np.delete(shares, named, axis=1).sum(axis=1)
        rows.append([f"{others} more", *(f"{100 * share:.4g} %" for share in rest)])
    if not mesh.fills_cell:
        rows.append(["holes in the mesh", *[f"{100 * mesh.unmeshed_volume:.4g} %"] * len(shares)])
    across = " and ".join("xyz"[axis] for axis in mesh.unmatched)
    notes = [f"The mesh's opposite faces do not match across {across}, so they are tied by mortar constraints."]
    names = [name[:20] for name in state_names(material)] if material.defects else ["volume fraction"]
    return Table("cell", title, ["phase", *names], rows, notes=notes if across else ())


def _image_title(mesh: VoxelMesh) -> str:
    """The image's size and spacing, in words. One that declares no spacing has cubic voxels and a longest side of 1."""
    copies, kind = (2, "Mirrored image") if mesh.mirrored else (1, "Image")
    shape, lattice = [n // copies for n in mesh.labels.shape[1:]], mesh.lattice / copies
    counts, axes = " x ".join(map(str, shape)), ", ".join("xyz"[: len(shape)])
    if np.allclose(lattice, np.diag(shape) / max(shape), rtol=1e-12, atol=0):
        return f"{kind} of {counts} cubic voxels ({axes})"
    spacing = " x ".join(f"{step:.6g}" for step in np.linalg.norm(lattice, axis=1) / shape)
    return f"{kind} of {counts} voxels ({axes}), with spacing {spacing}"


def phases_table(material: Material) -> Table:
    """Each phase as the study gives it."""
    rows = [[name, "pore" if is_pore(phase) else _value_text(phase)] for name, phase in material.phases.items()]
    more = len(rows) - MAX_PHASES_NAMED
    notes = [f"And {more} more."] * (more > 0)
    noun = PHYSICS[material.physics].noun
    return Table("phases", "Phases", ["phase", noun], rows[:MAX_PHASES_NAMED], labels=2, notes=notes)


def _value_text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {_value_text(part)}" for key, part in value.items())
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value_text, value))}]"
    return "a function of position" if callable(value) else f"{value:.12g}"
