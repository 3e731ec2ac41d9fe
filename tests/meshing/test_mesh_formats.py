"""What is peculiar to each format. Unless it says otherwise, a file holds two equal layers of 1 and 10."""

import re
from pathlib import Path

import gmsh
import h5py
import meshio
import numpy as np
import pytest
from commands import ROOT
from gmsh_cells import BY_TAG, draw_fibre, from_file, gmsh_session, in_meshio, saved
from materials import assert_close
from vtk_reference import VTK_FORMS, write_vtk
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import VTK_PIXEL, VTK_POLYGON, VTK_VERTEX, vtkUnstructuredGrid

import defect_homog as dh
from defect_homog.base.machine import Memory
from defect_homog.meshing.build import build_mesh
from defect_homog.meshing.decoding import limits
from defect_homog.meshing.elements import reference_nodes
from defect_homog.meshing.export import write_msh
from defect_homog.meshing.files import lagrange
from defect_homog.meshing.files.readers.msh_sections import KINDS

DATA = ROOT / "tests/data/meshes"
LAYERS = np.diag([20 / 11, 5.5, 5.5])
NAMED, NUMBERED = {"a": 1, "b": 10}, {1: 1, 2: 10}
POINTS = np.array([[x, y, 0] for y in (0, 1) for x in (0, 0.5, 1)])
QUADRANGLES = [("quad", [[0, 1, 4, 3], [1, 2, 5, 4]])]


def assert_layers(path, phases=NUMBERED, **cell):
    tensor = dh.homogenize(from_file(path, phases, **cell))
    assert_close(tensor, LAYERS[: len(tensor), : len(tensor)], 1e-9)


def assert_refused(message, path, phases=NUMBERED, **cell):
    with pytest.raises(dh.InputError, match=message):
        build_mesh(from_file(path, phases, **cell), dh.Mesh())


def written(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return name


def with_arrays(name, **arrays):
    meshio.write(name, meshio.Mesh(POINTS, QUADRANGLES, cell_data={key: [np.array(a)] for key, a in arrays.items()}))
    return name


@pytest.mark.parametrize(
    ("name", "phases"),
    [
        ("scaling-factor.msh", NAMED),
        ("mixed-elements.msh", NAMED),
        ("serendipity.msh", NAMED),
        ("msh22-group-of-all.msh", NAMED),
        ("msh22-one-entity.msh", NUMBERED),
        ("msh22-physical-zero.msh", {0: 1, 1: 10}),
        ("version-spelling.msh", NUMBERED),
        ("mesh-other-format.vtk", NUMBERED),
        # Written by the VTK library, as ParaView writes them:
        ("voxels-with-metadata.vtk", NUMBERED),
        ("pieces-raw-zlib.vtu", NUMBERED),
        ("lagrange-base64.vtu", NUMBERED),
    ],
)
def test_a_file_of_two_layers_gives_their_means(name, phases):
    assert_layers(DATA / name, phases)


@pytest.mark.parametrize("form", VTK_FORMS)
def test_a_mesh_from_vtk_is_read_among_arrays_of_every_kind(form):
    grid, points = vtkUnstructuredGrid(), vtkPoints()
    points.SetData(numpy_to_vtk(POINTS, deep=True))
    grid.SetPoints(points)
    for kind, nodes in ((VTK_VERTEX, [0]), (VTK_PIXEL, [0, 1, 3, 4]), (VTK_POLYGON, [1, 2, 5, 4])):
        grid.InsertNextCell(kind, len(nodes), nodes)
    assert_layers(write_vtk(grid, np.array([9, 1, 2]), form), dataset="material")


def test_each_element_of_version_2_keeps_its_own_tag():
    assert_refused("label '2' has no phase", DATA / "msh22-one-entity.msh", {1: 1})


def test_an_element_in_two_phases_is_refused():
    name = re.findall(r'2 3 "(.*)"', (DATA / "msh22-group-of-all.msh").read_text())[0]
    assert_refused(f"'{name}'.* matches several", DATA / "msh22-group-of-all.msh", NAMED | {name: 3})


@pytest.mark.parametrize("labels", [(0, 1), (2, 1), (1, 3)])
def test_a_written_cell_whose_phases_are_numbers_reads_back(labels):
    phases = dict(zip(labels, (1, 10), strict=True))
    np.save("layers.npy", np.repeat(labels, 2).reshape(2, 2))
    image = dh.Material(phases=phases, cell=dh.Cell(image="layers.npy", axes="xy"))
    write_msh(Path("cell.msh").absolute(), build_mesh(image, dh.Mesh()), 1, 0)
    assert_layers("cell.msh", phases)


def test_a_tag_is_not_taken_for_another_group_of_that_name():
    text = (DATA / "scaling-factor.msh").read_text().replace('"b"', '"1"')
    assert_refused("'a' / '1' has no phase", written("cell.msh", text), {1: 10})


def test_every_element_of_gmsh_is_put_in_order_and_completed():
    """Under a quadratic map, which every element but the linear ones must reproduce."""
    rng = np.random.default_rng(0)
    kinds = {number: kind for number, kind in KINDS.items() if kind not in (("prism", 24), ("prism", 40))}
    with gmsh_session():  # which cannot describe its cubic prisms
        properties = {number: gmsh.model.mesh.getElementProperties(number) for number in kinds}
    for number, (shape, count) in kinds.items():
        _, d, degree, found, coordinates, vertices = properties[number]
        assert found == count
        if d == 0:
            continue
        own, bend = np.reshape(coordinates, (count, d)), 0.03 * (degree > 1) * rng.normal(size=(d, d))
        shuffled = np.r_[np.arange(vertices), vertices + rng.permutation(count - vertices)]
        points = own + own**2 @ bend
        nodes = lagrange.in_order(shape, shuffled[None], points)[0]
        affine = np.linalg.lstsq(np.c_[reference_nodes(shape, 1), np.ones(vertices)], own[nodes[:vertices]])[0]
        expected = reference_nodes(shape, degree) @ affine[:-1] + affine[-1]
        assert_close(lagrange.completion(shape, count) @ points[nodes], expected + expected**2 @ bend, 1e-12)


@pytest.mark.parametrize(("order", "serendipity"), [(1, 0), (2, 0), (2, 1)])
def test_hexahedra_pyramids_and_tetrahedra_fit_together(order, serendipity):
    with gmsh_session() as model:
        model.occ.fragment([(3, model.occ.addBox(0, 0, 0, 0.5, 1, 1))], [(3, model.occ.addBox(0.5, 0, 0, 0.5, 1, 1))])
        model.occ.synchronize()
        for _, line in model.getEntities(1):
            model.mesh.setTransfiniteCurve(line, 2)
        for _, face in model.getEntities(2):
            model.mesh.setTransfiniteSurface(face)
            model.mesh.setRecombine(2, face)
        model.mesh.setTransfiniteVolume(1)
        for tag in NUMBERED:
            model.addPhysicalGroup(3, [tag], tag)
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", serendipity)
        model.mesh.generate(3)
        model.mesh.setOrder(order)
        assert {KINDS[kind][0] for kind in model.mesh.getElementTypes(3)} == {"hexahedron", "pyramid", "tetrahedron"}
        saved("cell.msh")
    assert_layers("cell.msh")


def test_the_array_of_phases_is_found_among_others(caplog):
    assert_layers(with_arrays("cell.vtu", rank=[1, 1], area=[0.5, 0.5], id=[0, 1], material=[1.0, 2.0]))
    assert "taken from the array 'material'" in caplog.text


def test_dataset_chooses_among_arrays_that_fit_alike():
    path = with_arrays("cell.vtu", before=[1, 2], after=[2, 1], area=[0.5, 0.5])
    assert_refused("any of the arrays after, before; name one as `dataset`", path)
    assert_refused("did you mean 'after'", path, dataset="aftre")
    assert_refused("holds fractions", path, dataset="area")
    material = from_file(path, NUMBERED, [dh.Defect(dataset="after")], dataset="before")
    assert build_mesh(material, dh.Mesh()).phases.tolist() == [[0, 1], [1, 0]]


def test_dataset_may_take_the_entities_of_a_gmsh_file():
    assert_layers(DATA / "msh22-physical-zero.msh", dataset="gmsh:geometrical")


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.0", "4.1"])
def test_a_periodic_gmsh_file_that_went_through_meshio_reads_the_same(version, binary):
    mesh = meshio.read(DATA / "scaling-factor.msh", "gmsh")
    if version == "4.0":
        mesh.point_data.clear()  # which meshio cannot write
    meshio.gmsh.write("cell.msh", mesh, version, binary=binary)
    assert_layers("cell.msh", NAMED)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.0"])
def test_an_array_that_meshio_keeps_as_element_data_stays_with_its_elements(version, binary):
    mesh = meshio.Mesh(POINTS, [("line", [[0, 1]]), *QUADRANGLES], cell_data={"region": [[1.0], [1.0, 2.0]]})
    meshio.gmsh.write("cell.msh", mesh, version, binary=binary)
    assert build_mesh(from_file("cell.msh", NUMBERED), dh.Mesh()).phases.tolist() == [[0, 1]]


def test_the_format_that_meshio_gives_a_msh_file_by_default_is_named():
    assert_refused("ANSYS Fluent.*gmsh22", with_arrays("cell.msh", region=[1, 2]))


def test_a_file_without_labels_says_so():
    assert_refused(r"element at \(0.25, 0.5\) is in no physical group", with_arrays("cell.vtk"))


ASSEMBLY = """*Heading
 Zwei Schichten, 1 µm
** A square's left half, and the same half turned about the square's centre.
*Part, name=Half
*Node
 1, 0., 0.
 2, 5.0D-1, 0.
 3, 0.50000001, 1.
 4, , 1.
*Element, type=DC2D3
1, 1, 2,
   3
7, 1, 3, 4
*Elset, elset=Set-1, generate
 1, 7, 6
*End Part
*Assembly, name=Assembly
*Instance, name=Left, part=Half
*Solid Section, elset=SET-1,
  material=A
,
*End Instance
*Instance, name="The right", part=half
 2., 0., 0.
 1.5, 0.5, 0., 1.5, 0.5, 1., 180.
*End Instance
*Node
 1, 9., 9., 9.
*Elset, elset=Set-1, instance=Left
 1,
*Elset, elset=upper, instance="The right"
 1,
*Elset, elset=b
 upper, "The right.7"
*End Assembly
"""


def test_an_abaqus_assembly_is_put_together(caplog):
    Path("cell.inp").write_bytes(ASSEMBLY.replace("0.50000001", "0.5").encode("cp1252"))
    assert_layers("cell.inp", NAMED)
    assert "2 nodes of the mesh lay on others" in caplog.text
    assert build_mesh(from_file(written("rounded.inp", ASSEMBLY), NAMED), dh.Mesh()).node_count == 6


NODES = "".join(f"{i + 1}, {x}, {y}\n" for i, (x, y, _) in enumerate(POINTS))
ELEMENTS = "*ELEMENT, TYPE=CPE4R, ELSET=a\n1, 1, 2, 5, 4\n*element,type=cps4,elset=b\n2, 2, 3, 6, 5\n"


@pytest.mark.parametrize("nodes", ["*NODE\n*INCLUDE, INPUT=parts\\nodes.txt\n", "*NODE, INPUT=parts/nodes.txt\n"])
def test_an_abaqus_deck_may_include_files_beside_it(nodes):
    written("parts/nodes.txt", NODES)
    written("elements.inp", ELEMENTS)
    assert_layers(written("cell.inp", nodes + "*Include, input=elements.inp"), NAMED)


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        ("*INCLUDE, INPUT=../private.inp", "outside its folder"),
        ("*INCLUDE, INPUT=link.inp", "outside its folder"),
        ("*INCLUDE, INPUT=absent.inp", "absent.inp, which is missing"),
        ("*INCLUDE, INPUT=cell.inp", "included twice"),
        ("*NGEN\n1, 3", r"uses \*NGEN"),
        ("*NODE, SYSTEM=C\n1, 1., 90.", r"uses \*NODE"),
        ("*ELEMENT, TYPE=COH2D4\n3, 2, 2, 5, 5", "interface elements"),
        ("*ELEMENT, TYPE=CPS4\n3, 1, 2, 5, 5", "has a vertex twice"),
        ("*ELEMENT, TYPE=CPS3\n3, 1, 2, 9", "lacks node 9"),
        ("*NODE\n1, 7., 7.", "node 1 is in two places"),
    ],
)
def test_what_an_abaqus_deck_cannot_do_is_named(deck, message):
    path = written("job/cell.inp", f"*NODE\n{NODES}{ELEMENTS}{deck}\n")
    Path("job/link.inp").symlink_to(Path(written("private.inp", "** nothing")).absolute())
    assert_refused(message, path, NAMED)


ALL = "*ELEMENT, TYPE=CPS4, ELSET=all\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
SECTIONS = "*SOLID SECTION, ELSET=all, MATERIAL=a\n*SOLID SECTION, ELSET=right, MATERIAL=b\n"


@pytest.mark.parametrize("in_part", [False, True])
@pytest.mark.parametrize(
    "sets",
    [
        "*ELSET, ELSET=right, GENERATE\n2, 99999999999, 2\n",
        "*ELSET, ELSET=right\nlater, right\n*ELSET, ELSET=later\nright, 2\n",
    ],
)
def test_abaqus_sets_may_precede_their_members_and_the_last_section_counts(sets, in_part):
    deck = f"*NODE\n{NODES}{SECTIONS}{sets}{ALL}"
    path = written("cell.inp", f"*PART, NAME=p\n{deck}*END PART\n" if in_part else deck)
    assert build_mesh(from_file(path, NAMED), dh.Mesh()).phases.tolist() == [[0, 1]]


def test_a_section_of_the_assembly_overrides_that_of_the_part_and_an_undefined_set_is_named(caplog):
    deck = (
        f"*PART, NAME=p\n*NODE\n{NODES}{ALL}*SOLID SECTION, ELSET=all, MATERIAL=a\n*END PART\n"
        "*ELSET, ELSET=right\nlater, rihgt\n*ELSET, ELSET=later, INSTANCE=i, GENERATE\n2, 2\n"
        "*INSTANCE, NAME=i, PART=p\n*END INSTANCE\n*SOLID SECTION, ELSET=right, MATERIAL=b\n"
    )
    assert build_mesh(from_file(written("cell.inp", deck), NAMED), dh.Mesh()).phases.tolist() == [[0, 1]]
    assert re.findall(r"set (\w+) is used but never defined", caplog.text) == ["RIHGT"]


def test_a_mesh_beyond_the_memory_is_refused_while_it_is_read(monkeypatch):
    monkeypatch.setattr(limits, "memory_at_hand", lambda: Memory(2e6, 2e6))
    instances = "".join(f"*INSTANCE, NAME=i{i}, PART=p\n*END INSTANCE\n" for i in range(1000))
    deck = f"*PART, NAME=p\n*NODE\n{NODES}{ELEMENTS}*END PART\n{instances}*NGEN\n1, 3"
    assert_refused("the limit here is 2 MB", written("cell.inp", deck))
    with_arrays("cell.xdmf", region=[1, 2])
    for nodes, message in ((10**8, "cell.xdmf: .*the limit here is 2 MB"), (6, "declares 18 numbers and holds none")):
        with h5py.File("cell.h5", "r+") as file:
            del file["data0"]
            file.create_dataset("data0", (nodes, 3), float, chunks=True)
        assert_refused(message, "cell.xdmf")


@pytest.mark.parametrize(
    ("topology", "values", "regions"),
    [
        ('"Mixed"', "1 1 0  1 2 0 1  2 3 0 1 2  3 4 0 1 4 3  3 3 1 2 5  4 1 5 4", "9 9 9 1 2 2"),
        ('"Polygon" NodesPerElement="4"', "0 1 4 3  1 2 5 4", "1 2"),
    ],
)
def test_xdmf_gives_points_lines_and_polygons_their_counts_of_nodes(topology, values, regions):
    text = f"""<Xdmf><Domain><Grid><Geometry><DataItem>{" ".join(map(str, POINTS.flat))}</DataItem></Geometry>
        <Topology TopologyType={topology}><DataItem>{values}</DataItem></Topology>
        <Attribute Name="region" Center="Cell"><DataItem>{regions}</DataItem></Attribute></Grid></Domain></Xdmf>"""
    assert_layers(written("cell.xdmf", text))


def test_a_mesh_and_its_tags_from_dolfinx_are_joined():
    import dolfinx
    from mpi4py import MPI

    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 1, dolfinx.mesh.CellType.hexahedron)
    cells = np.arange(4, dtype=np.int32)
    tags = dolfinx.mesh.meshtags(
        mesh, 3, cells, 1 + (dolfinx.mesh.compute_midpoints(mesh, 3, cells)[:, 0] > 0.5).astype(np.int32)
    )
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, "cell.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(tags, mesh.geometry)
    assert_layers("cell.xdmf")


def test_xdmf_reads_nothing_outside_its_folder():
    text = Path(with_arrays("cell.xdmf", region=[1, 2])).read_text()
    assert_refused("outside its folder", written("job/cell.xdmf", text.replace("cell.h5", "../cell.h5")))
    with h5py.File("job/cell.h5", "w") as file:
        file["data0"] = h5py.ExternalLink("../cell.h5", "data0")
    assert_refused("only links to", written("job/cell.xdmf", text))


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    with pytest.MonkeyPatch.context() as patch, gmsh_session():
        patch.chdir(folder)
        draw_fibre("mixed")
        mesh = in_meshio(np.random.default_rng(0))
        for name in ("cell.vtu", "cell.vtk", "cell.meshb", "cell.mesh"):
            meshio.write(name, mesh)
        meshio.write("cell.xdmf", mesh, data_format="XML")
        saved("text.vtk", Binary=0)
        saved("cell.inp")
        for version in (2.2, 4.1):
            for binary in (0, 1):
                saved(f"{version}-{binary}.msh", MshFileVersion=version, Binary=binary)
    return sorted(folder.iterdir())


def test_a_damaged_file_gives_a_message_or_a_whole_cell(samples):
    rng, refused = np.random.default_rng(1), 0
    for path in samples:
        data = path.read_bytes()
        for at in rng.integers(len(data), size=8):
            for tail in (b"", data[at + 9 :], b"\xff" + data[at + 1 :], b"-9" + data[at:]):
                Path(path.name).write_bytes(data[:at] + tail)
                try:
                    mesh = build_mesh(from_file(path.name, BY_TAG | {"matrix": 20, "filler": 120}), dh.Mesh())
                except dh.InputError:
                    refused += 1
                else:
                    assert_close(mesh.phase_volumes.sum(), 1, 1e-7)
    assert refused > 16 * len(samples)
