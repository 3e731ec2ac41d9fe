"""The shape `table`: reading measured centres, and fitting them into a cell."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from in_process import invoke

import defect_homog as dh
from defect_homog.material.cell import table_notices
from defect_homog.material.composite import states_of

ROWS = np.array([[12.5, 10, 3.5], [30, 21.25, 4], [1008, 9.75, 3]])
PHASES = {"resin": 1.0, "fibre": 10.0}


def rows_of(tmp_path, text, encoding="utf-8", **keys):
    (path := tmp_path / "fibres.csv").write_bytes(text.encode(encoding))
    return dh.BallTable(path, phase="fibre", **keys).balls


def material(rows, window=None, **keys):
    lattice = None if window is None else np.diag(window)
    cell = dh.Cell(background="resin", lattice=lattice, shapes=[dh.BallTable(rows=rows, phase="fibre")], **keys)
    return dh.Material(PHASES, cell)


def balls_of(material):
    """The lattice, the centres, the radii, and what was said of them."""
    (state,) = states_of(material)
    centres, radii = (np.array([getattr(one, key) for one in state.shapes]) for key in ("center", "radius"))
    return np.array(state.lattice), centres, radii, " ".join(table_notices("cell", material.cell, material.cell))


def least_gap(lattice, centres, radii):
    steps, sides = centres[:, None] - centres, np.diag(lattice)
    distances = np.linalg.norm(steps - sides * np.rint(steps / sides), axis=2)
    return (distances / (radii[:, None] + radii) - 1)[np.triu_indices(len(radii), 1)].min()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x,y,radius\n12.5,10,3.5\n30,21.25,4\n1008,9.75,3", "utf-8"),
        (
            " ,Label,Area,Mean,X,Y,%Area\n1,a.tif,38.4845,255,12.5,10,100\n2,a.tif,50.2655,255,30,21.25,100\n"
            "3,a.tif,28.2743,255,1008,9.75,100\n4,Mean,39.008,255,350.2,13.7,100\n5,SD,11,0,569,6.6,0\n",
            "utf-8",
        ),
        (
            ",centroid-0,centroid-1,area,equivalent_diameter_area\n0,10,12.5,38,7\n1,21.25,30,50,8\n2,9.75,1008,28,6",
            "ascii",
        ),
        (
            "Ply 3; x; y\r\n;;;\r\nNr.;X [µm];Y [µm];Diameter (nm)\r\n1;12,5;10;7000\r\n2;30;21,25;8000\r\n"
            "3;1.008,0;9,75;6000\r\n;;;\r\nmeasured in May;;;\r\n",
            "cp1252",
        ),
        ("Center X\tCenter Y\tR\nmm\tmm\tcm\n12,5\t10\t0,35\n30\t21,25\t0,4\n1 008\t9,75\t0,3\n", "utf-16"),
        ('x_px,y_px,"Area, px^2"\n"12,5",10,"38,4845"\n30,"21,25","50,2655"\n1008,"9,75","28,2743"\n', "utf-8-sig"),
        ("# x (um)  y (um)  radius (um)\n 1.25E+01 10 3.5\n# remeasured\n 30 21.25 4\n 1008 9.75 3\n", "utf-8"),
    ],
    ids=["plain", "ImageJ", "scikit-image", "German sheet", "row of units", "quoted commas", "savetxt"],
)
def test_every_dialect_gives_the_same_balls(tmp_path, text, encoding):
    assert rows_of(tmp_path, text, encoding) == pytest.approx(ROWS, rel=1e-5)


def test_the_area_of_scikit_image_is_a_volume_in_3d_and_a_radius_serves_all_rows(tmp_path):
    text = f"centroid-0,centroid-1,centroid-2,area\n1,2,3,{36 * np.pi}\n"
    assert rows_of(tmp_path, text) == pytest.approx(np.array([[3, 2, 1, 3]]))
    assert rows_of(tmp_path, "X,Y\n1,2\n3,4\n", radius=0.5).tolist() == [[1, 2, 0.5], [3, 4, 0.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("1,2,3\n4,5,6\n", "no line that names the columns"),
        ("x,y,radius\n", "no row of numbers"),
        ("x,y,Feret\n1,2,3\n", "no column radius, diameter or area among x, y, Feret"),
        ("x,y,r\n1,2,3\n4,NaN,6\n", "line 3, column y: 'nan' is not a number"),
        ("x,y,r\n1,2,3\n4,5,\n", "line 3, column r: has no value"),
        ("x,y,r\n1,2,0\n", "line 2: the r is 0"),
        ("x,y,r\n1,5,2,5,3,5\n", "line 2 has 6 values"),
        ("x;y;r\n1,5;2,5;3.5\n", "another decimal mark"),
        ("x;y;area\n10;20;950\n90;80;1,020\n", "line 3, column area: '1,020' may have"),
        ("x (px),y (px),r (um)\n1,2,3\n", "different units"),
    ],
)
def test_a_file_that_cannot_be_read_for_certain_is_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        rows_of(tmp_path, text)


def test_a_sound_table_is_the_same_as_its_balls():
    rows = [[0.05, 0.3, 0.2], [0.7, 0.7, 0.25], [0.45, 1.1, 0.1]]
    typed = dh.Cell(background="resin", shapes=[dh.Ball(row[:2], row[2], "fibre") for row in rows])
    assert np.array_equal(dh.homogenize(material(rows)), dh.homogenize(dh.Material(PHASES, typed)))


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([2, 3]), st.sampled_from(["periodic", "mirror"]))
def test_a_window_on_a_dense_sample_keeps_its_fraction_and_has_no_overlap(seed, d, edges):
    rng, side = np.random.default_rng(seed), 10.0 if d == 2 else 5.0
    sites = np.array(list(product(np.arange(-2, side + 2, 1.13), repeat=d))) + rng.uniform(0, 1, d)
    centres, radii = sites + rng.normal(0, 0.06, sites.shape), rng.uniform(0.45, 0.52, len(sites))
    rows = np.column_stack([centres, radii])
    lattice, new_centres, new_radii, said = balls_of(material(np.vstack([rows, rows[:3]]), [side] * d, edges=edges))
    assert least_gap(lattice, new_centres, new_radii) > 0

    volume = np.pi if d == 2 else 4 * np.pi / 3
    fraction = volume * (new_radii**d).sum() / np.linalg.det(lattice)
    assert f"the cell's fill {100 * fraction:.4g} %" in said
    assert "repeated row" in said
    if edges == "periodic":
        inside = (np.abs(centres - side / 2) <= side / 2).all(axis=1)
        assert fraction == pytest.approx(volume * (radii[inside] ** d).sum() / side**d, rel=0.02)
    else:
        ball = rng.uniform(-1, 1, (4000, d))
        points = centres[:, None] + radii[:, None, None] * ball[np.linalg.norm(ball, axis=1) < 1]
        shares = (np.abs(points - side / 2) < side / 2).all(axis=2).mean(axis=1)
        assert fraction == pytest.approx(volume * shares @ radii**d / side**d, rel=0.01)


@pytest.mark.parametrize("edges", ["periodic", "mirror"])
@pytest.mark.parametrize("measured", ["visible parts", "whole, if centred within"])
def test_a_table_with_no_centre_outside_keeps_its_sum_of_areas(measured, edges):
    window, radius = np.array([9.2, 8.4]), 0.45
    centres = np.array(list(product(range(-1, 11), repeat=2))) * 1.04 + [0.1, 0.3]
    grid = np.array(list(product(np.linspace(-radius, radius, 40), repeat=2)))
    disc = grid[np.linalg.norm(grid, axis=1) < radius]
    if measured == "visible parts":
        parts = [points[(np.abs(points / window - 0.5) < 0.5).all(axis=1)] for points in centres[:, None] + disc]
        rows = np.array([[*one.mean(axis=0), radius * np.sqrt(len(one) / len(disc))] for one in parts if len(one)])
    else:
        rows = np.insert(centres[(np.abs(centres / window - 0.5) < 0.5).all(axis=1)], 2, radius, axis=1)
    lattice, new_centres, radii, said = balls_of(material(rows, window, edges=edges))
    fraction = np.pi * (rows[:, 2] ** 2).sum() / window.prod()
    assert np.pi * (radii**2).sum() / np.linalg.det(lattice) == pytest.approx(fraction, rel=1e-12)
    assert least_gap(lattice, new_centres, radii) > 0
    assert said.count(f"fill {100 * fraction:.4g} %") == 2
    assert "To make room at the window's edges" in said
    assert "overlap" not in said


def test_only_the_fibres_that_overlap_are_moved():
    rows = np.array([[3, 3, 1], [4.9, 3, 1], [3, 7, 1], [5.001, 7, 1]])
    _, centres, radii, said = balls_of(material(rows, [10, 10]))
    assert centres == pytest.approx(np.array([[2.93, 3], [4.97, 3], [3, 7], [5.001, 7]]))
    assert radii.tolist() == [1] * 4
    assert "To remove overlaps in the table, 2 discs moved" in said


def test_a_mirrored_quarter_of_a_fibre_is_a_square_array():
    quarter = material([[0, 0, 30.0]], [50, 50], edges="mirror")
    # Perrins, McKenzie and McPhedran's series for a square array of cylinders.
    f, b = np.pi * 0.3**2, 9 / 11
    exact = 1 + 2 * f * b / (1 - f * b - 0.305827 * f**4 * b**2 / (1 - 1.402958 * f**8 * b**2) - 0.013362 * f**8 * b**2)
    assert dh.homogenize(quarter, mesh=dh.Mesh(6, 4)) == pytest.approx(exact * np.eye(2), abs=1e-4)


@pytest.mark.parametrize(("window", "corner"), [(None, 0), (None, 5000), ([40, 30], 5000), ([40, 30], -18)])
def test_the_window_is_found_around_a_table_in_any_coordinates(window, corner):
    rows = [[corner + x, corner + y, 4] for x, y in product((5, 15, 25, 35), (5, 15, 25))]
    lattice, _, radii, said = balls_of(material(rows, window, edges="mirror"))
    assert lattice.tolist() == [[80, 0], [0, 60]]
    assert radii.tolist() == [4] * 48
    assert f"({corner}, {corner})" in said
    assert "fill 50.27 %" in said


@pytest.mark.parametrize(
    ("rows", "window", "message"),
    [
        ([[x, y, 9] for x, y in product((5, 15, 25, 35), repeat=2)], [40, 40], "no diameter is given as a radius"),
        ([[x, y, 6] for x, y in product((5, 15), repeat=2)], [20, 20], "no room"),
        ([[50, 50, 4]], None, "give its edges as cell.lattice"),
        ([[50, 50, 4], [20, 20, 4]], [1, 1], "exceeds the window"),
    ],
)
def test_a_table_that_fits_no_window_is_refused(rows, window, message):
    with pytest.raises(ValueError, match=message):
        material(rows, window)


def test_a_result_opens_and_resumes_after_its_table_has_moved(tmp_path):
    (folder := tmp_path / "ply").mkdir()
    (folder / "a.csv").write_text("x;y;diameter\n3;3;2\n4,9;3;2\n")
    study = """phases = { resin = 1, fibre = 10 }
    accuracy = 1e-2
    [cell]
    lattice = [[8, 0], [0, 6]]
    background = "resin"
    shapes = [{ type = "table", file = "FILE", phase = "fibre" }]"""
    (folder / "ply.toml").write_text(study.replace("FILE", "a.csv"))
    said = invoke("run", folder / "ply.toml", "-o", "ply.h5")
    assert "To remove overlaps" in said.stdout + said.stderr
    assert "leave out the size and the edges of the window" in " ".join(said.stdout.split())

    (folder / "a.csv").rename(folder / "b.csv")
    stored = dh.load("ply.h5")
    assert np.array_equal(dh.homogenize(stored.study, mesh=stored.study.mesh), stored.periodic)
    (folder / "ply.toml").write_text(study.replace("FILE", "b.csv"))
    assert np.array_equal(dh.run(folder / "ply.toml", "ply.h5").periodic, stored.periodic)
    (folder / "b.csv").write_text("x;y;diameter\n3;3;2\n6;3;2\n")
    with pytest.raises(dh.InputError, match=r"cell.shapes\[0\].rows"):
        dh.run(folder / "ply.toml", "ply.h5")
