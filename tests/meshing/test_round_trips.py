"""Random cells, written by Gmsh and meshio in every format, give the tensor of the plainest file."""

import gmsh
import meshio
import numpy as np
import pytest
from gmsh_cells import (
    BY_NAME,
    BY_TAG,
    GROUPS,
    draw_fibre,
    filler_share,
    from_file,
    gmsh_session,
    in_meshio,
    renumber,
    saved,
    set_options,
)
from materials import assert_close, exact

import defect_homog as dh
from defect_homog.meshing.build import build_mesh

#: The kind of mesh, its order, and whether its elements are serendipity ones.
CELLS = [
    ("triangles", 1, False),
    ("triangles", 2, False),
    ("triangles", 3, False),
    ("triangles", 3, True),
    ("quadrangles", 1, False),
    ("quadrangles", 2, True),
    ("quadrangles", 3, False),
    ("mixed", 1, False),
    ("mixed", 2, False),
    ("mixed", 3, True),
    ("tetrahedra", 1, False),
    ("tetrahedra", 2, False),
    ("hexahedra", 2, False),
    ("hexahedra", 2, True),
    ("prisms", 1, False),
    ("both", 1, False),
]


def through_meshio(rng, kind, order, serendipity):
    mesh = in_meshio(rng, 10 ** rng.uniform(-6, 3))
    tags = mesh.cell_data["region"]
    physical = meshio.Mesh(
        mesh.points, mesh.cells, cell_data={"gmsh:physical": tags, "gmsh:geometrical": [0 * t for t in tags]}
    )
    writes = [(physical, "gmsh22", "msh", {"binary": binary}) for binary in (False, True)]
    writes += [(mesh, "gmsh22", "msh", {"binary": True})]
    if len({block.type for block in mesh.cells}) == 1:  # meshio needs entities for more
        whole = meshio.Mesh(mesh.points, list(mesh.cells_dict.items()), cell_data={"region": [np.concatenate(tags)]})
        writes += [(whole, "gmsh", "msh", {"binary": True})]
    if order < 3:
        writes += [(mesh, "vtu", "vtu", {"binary": False})]
        writes += [(mesh, "vtu", "vtu", {"compression": way}) for way in (None, "zlib", "lzma")]
        writes += [(mesh, form, "vtk", {"binary": binary}) for form in ("vtk", "vtk42") for binary in (False, True)]
        writes += [(mesh, "xdmf", "xdmf", {"data_format": form}) for form in ("XML", "HDF")]
    if order == 1:
        writes += [(mesh, "medit", suffix, {}) for suffix in ("mesh", "meshb")]
    for i, (content, form, suffix, options) in enumerate(writes):
        meshio.write(f"meshio-{i}.{suffix}", content, form, **options)
        yield f"meshio-{i}.{suffix}", BY_TAG
    if order < 3 and (kind, order, serendipity) != ("hexahedra", 2, False):
        sets = {name: [np.flatnonzero(block == tag) for block in tags] for name, (tag, _) in GROUPS.items()}
        meshio.write("meshio.inp", meshio.Mesh(mesh.points, mesh.cells, cell_sets=sets))
        yield "meshio.inp", BY_NAME


def through_gmsh(rng, kind, order):
    d = gmsh.model.getDimension()
    gmsh.model.addPhysicalGroup(d, [tag for _, tag in gmsh.model.getEntities(d)], 11, "everything")
    renumber(rng)
    set_options(Renumber=0, ScalingFactor=10 ** rng.uniform(-6, 3), SaveElementTagType=2)
    versions = [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]
    yield saved("1.msh", MshFileVersion=1, Binary=0), BY_TAG
    for version, binary in versions:
        yield (
            saved(f"{version}-{binary}.msh", MshFileVersion=version, Binary=binary, SaveParametric=rng.integers(2)),
            BY_NAME,
        )
    if order < 3:
        yield saved("gmsh.inp"), BY_NAME
        yield from ((saved(f"gmsh-{binary}.vtk", Binary=binary), BY_TAG) for binary in (0, 1))
    if kind not in ("prisms", "both"):  # which Gmsh leaves out of this format
        yield saved("gmsh.mesh"), BY_TAG
    set_options(PartitionCreateGhostCells=1, PartitionOldStyleMsh2=rng.integers(2), SaveParametric=0)
    gmsh.model.mesh.partition(int(rng.integers(2, 5)))
    for version, binary in versions:
        yield saved(f"parts-{version}-{binary}.msh", MshFileVersion=version, Binary=binary), BY_NAME


@pytest.mark.parametrize(("kind", "order", "serendipity"), CELLS)
def test_every_format_gives_the_same_tensor(kind, order, serendipity):
    rng = np.random.default_rng(seed := CELLS.index((kind, order, serendipity)))
    with gmsh_session():
        draw_fibre(kind, order, serendipity, rng.choice([0, 0.3]), rng.uniform(0.2, 0.28), rng.uniform(-3, 3, 2))
        plain = from_file(saved("first.msh"))
        assert_close(build_mesh(plain, dh.Mesh()).phase_volumes[0, 1], filler_share(), 1e-9)
        files = [] if order == 3 and serendipity else list(through_meshio(rng, kind, order, serendipity))
        files += through_gmsh(rng, kind, order)
    expected = dh.homogenize(plain, solver=exact())
    for path, phases in files[seed % 2 :: 2]:  # each kind of file is still read for about half of the cells
        found = dh.homogenize(from_file(path, phases), solver=exact())
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8 * expected.max(), err_msg=str(path))
