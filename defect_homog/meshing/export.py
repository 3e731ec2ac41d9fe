"""Write a cell or a supercell as a Gmsh file."""

import logging
import tempfile
from pathlib import Path
from shutil import copyfile

from defect_homog.base.errors import InputError, about
from defect_homog.base.output_files import replacing
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.gmsh_process.client import call_gmsh
from defect_homog.meshing.settings import check_size
from defect_homog.meshing.tiling import Tiling

_MAX_NAME_BYTES = 128
_TIMEOUT_SECONDS = 3600

log = logging.getLogger(__name__)


def write_msh(path: Path, mesh: CellMesh, N: int, state: int) -> None:
    """Write N^d cells, all in the given state. Each phase is a physical group, pores included."""
    cells = N**mesh.dimension
    with about(f"-N {N}"):  # names this flag in any error
        if mesh.unmatched and N > 1:
            raise InputError("this cell cannot be repeated as one mesh, since its opposite faces do not match")
        check_size(float(cells) * mesh.node_count, mesh.dimension)
    for name in mesh.phase_names:
        if '"' in name or not name.isprintable() or len(name.encode()) > _MAX_NAME_BYTES:
            raise InputError(
                f"phases.{name}: Gmsh takes names of up to {_MAX_NAME_BYTES} bytes without quotes; rename it"
            )
    if mesh.orientations is not None:
        log.warning("the orientations of the cell's elements are not written")
    with tempfile.TemporaryDirectory() as folder, replacing(path) as temporary:
        plain = Path(folder, "cell.msh")  # Gmsh chooses the format by the suffix
        call_gmsh("writing.write", plain, Tiling.of_geometry(mesh, N, state), seconds=_TIMEOUT_SECONDS)
        copyfile(plain, temporary)
