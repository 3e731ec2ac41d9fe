"""Choose the reader of a mesh file, and keep the elements of the highest dimension with their nodes."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.base.text_files import read_bytes
from defect_homog.meshing.decoding.limits import MAX_FILE_BYTES, refusing_damage
from defect_homog.meshing.decoding.vtk_legacy import decode_legacy
from defect_homog.meshing.decoding.vtk_xml import decode_xml
from defect_homog.meshing.files.readers import medit, msh, vtk
from defect_homog.meshing.files.readers.contents import DIMENSION, MeshFile

#: The largest coordinate that is accepted, in any unit. Volumes of such a size still do not overflow.
_MAX_COORDINATE = 1e50


def read_mesh(path: Path) -> MeshFile:
    """Read a mesh file. Only its elements of the highest dimension d are kept, with their points (nodes, d)."""
    data = read_bytes(path, MAX_FILE_BYTES)
    with refusing_damage(), np.errstate(all="ignore"):  # damaged bytes make any number; those that matter are checked
        contents = _parse(data, path)
        for block in contents.blocks:
            if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(contents.points):
                raise ValueError("an element has a node that is not in the file")
    return _highest_dimension(contents)


def _parse(data: bytes, path: Path) -> MeshFile:
    if msh.is_msh(data):
        return msh.read(data)
    match path.suffix.lower():
        case ".msh" if data.lstrip().startswith(b"("):
            raise InputError(
                "is in ANSYS Fluent's format, not Gmsh's; with meshio, write it with file_format=\"gmsh22\""
            )
        case ".vtu":
            return vtk.read(decode_xml(data))
        case ".vtk":
            return vtk.read(decode_legacy(data))
        case ".mesh":
            return medit.read_text(data)
        case ".meshb":
            return medit.read_binary(data)
        case ".inp":
            from defect_homog.meshing.files.readers import abaqus

            return abaqus.read(data, path)
        case ".xdmf" | ".xmf":
            from defect_homog.meshing.files.readers import xdmf

            return xdmf.read(data, path)
    raise InputError(
        "is not a mesh that starts with $MeshFormat, nor a .vtu, .vtk, .inp, .mesh, .meshb or .xdmf file; "
        "scripts are never run, so mesh it first, or convert it with `meshio convert`"
    )


def _highest_dimension(contents: MeshFile) -> MeshFile:
    blocks = [block for block in contents.blocks if block.nodes.size]
    d = max((DIMENSION[block.shape] for block in blocks), default=0)
    if d == 0:
        raise InputError("it holds no elements; mesh the cell before saving it")
    blocks = [block for block in blocks if DIMENSION[block.shape] == d]
    used = np.zeros(len(contents.points), dtype=bool)
    for block in blocks:
        used[block.nodes] = True
    points, new_numbers = contents.points[used], np.cumsum(used) - 1
    if not (np.abs(points) < _MAX_COORDINATE).all():
        raise InputError("some node coordinates are absurdly large, or not numbers; save the mesh again")
    extents = np.ptp(points, axis=0)
    if len(extents) < d or extents[d:].max(initial=0) > 1e-9 * extents.max():
        raise InputError(f"its {d}D elements are not along {'xyz'[:d]}; a 3D cell needs a Physical Volume")
    links = [link for link in contents.links if link.dimension == d - 1]
    return MeshFile(points[:, :d], [replace(block, nodes=new_numbers[block.nodes]) for block in blocks], links)
