"""The convergence of meshes whose opposite faces do not match, beside that of matched ones."""

import tempfile
from pathlib import Path

import gmsh
import numpy as np
import truths

import defect_homog as dh

RADIUS, CONTRAST = 0.3, 10
#: The dimension, the degree, and the elements per side of each mesh.
CASES = ((2, 1, (8, 16, 32, 64)), (2, 2, (8, 16, 32)), (3, 1, (6, 12, 24)), (3, 2, (5, 10)))


def write_cell(path: Path, d: int, degree: int, elements: int, matched: bool) -> None:
    """A disc or a sphere in the unit cube. Unless `matched`, the elements at one corner are smaller by 40 %."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    model, occ = gmsh.model, gmsh.model.occ
    if d == 2:
        cube, ball = occ.addRectangle(0, 0, 0, 1, 1), occ.addDisk(0.5, 0.5, 0, RADIUS, RADIUS)
    else:
        cube, ball = occ.addBox(0, 0, 0, 1, 1, 1), occ.addSphere(0.5, 0.5, 0.5, RADIUS)
    whole, inside = occ.fragment([(d, cube)], [(d, ball)])[1]
    occ.synchronize()
    for name, entities in (("matrix", set(whole) - set(inside)), ("ball", inside)):
        model.addPhysicalGroup(d, [tag for _, tag in entities], name=name)
    centres = {tag: np.array(occ.getCenterOfMass(d - 1, tag)) for _, tag in model.getEntities(d - 1)}
    for step in np.eye(3)[:d] if matched else ():
        translation = np.eye(4)
        translation[:3, 3] = step
        ((lower, upper),) = ((i, j) for i in centres for j in centres if np.allclose(centres[j] - centres[i], step))
        model.mesh.setPeriodic(d - 1, [upper], [lower], translation.ravel())
    model.mesh.setSize(points := model.getEntities(0), 1 / elements)
    if not matched:
        model.mesh.setSize([min(points, key=lambda point: sum(model.getValue(*point, [])))], 0.6 / elements)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 1 / elements)
    model.mesh.generate(d)
    model.mesh.setOrder(degree)
    gmsh.write(str(path))
    gmsh.finalize()


def unmatched(_seed: int = 0) -> None:
    print("| Cell | Degree | Faces | Elements per side | Error | Rate | Uniform material |\n" + "| --- " * 7 + "|")
    exact = {
        2: truths.array_of_discs(np.eye(2), [(RADIUS, CONTRAST)], 1),
        3: truths.cubic_spheres(1, CONTRAST, RADIUS) * np.eye(3),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cell.msh")

        def tensor(ball: float) -> np.ndarray:
            material = dh.Material({"matrix": 1, "ball": ball}, dh.Cell(mesh=path))
            return dh.homogenize(material, solver=dh.Solver(tolerance=1e-11))

        for (d, degree, sizes), matched in ((case, matched) for case in CASES for matched in (True, False)):
            errors = []
            for elements in sizes[::-1]:
                write_cell(path, d, degree, elements, matched)
                errors.insert(0, np.abs(tensor(CONTRAST) - exact[d]).max())
            rate, uniform = -np.polyfit(np.log(sizes), np.log(errors), 1)[0], np.abs(tensor(1) - np.eye(d)).max()
            cells = ["disc" if d == 2 else "sphere", str(degree), "matched" if matched else "unmatched"]
            cells += [", ".join(map(str, sizes)), ", ".join(f"{error:.1e}" for error in errors)]
            print(f"| {' | '.join(cells)} | {rate:.2f} | {uniform:.0e} |", flush=True)
