"""Study files as people save them, and the messages for those that are wrong."""

import unicodedata
from pathlib import Path

import numpy as np
import pytest
from commands import SMALL
from hypothesis import given, settings
from hypothesis import strategies as st
from materials import inclusions

import defect_homog as dh
from defect_homog.study.reading import BUILT_IN, parse_override


def read(text, **saving):
    Path("study.toml").write_text(text, **saving)
    return dh.read_study("study.toml")


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_studies_are_valid(name):
    study = dh.read_study(name)
    assert study.defects or study.scatter


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_do_not_matter(encoding, newline):
    text = SMALL.replace("missing fibre", "fibre enlevée, 缺陷")
    assert read(text, encoding=encoding, newline=newline) == read(text, encoding="utf-8")


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("[monte_carlo]", "[Monte_Carlo]"),
        ("N = [2, 3]", "n = [2.0, 3.0]"),
        ("matrix = 20.0", "matrix = 20"),
        ('type = "ball"', 'Type = "Ball"'),
        ("radius", "RADIUS"),
        ('"fibre" }', '" fibre" }'),
    ],
)
def test_spelling_does_not_matter(clean, typed):
    assert read(SMALL.replace(clean, typed)) == read(SMALL)


def test_names_match_across_letter_case_and_unicode_forms():
    text = SMALL.replace("fibre = ", '"Résine" = ').replace('"fibre"', unicodedata.normalize("NFD", '"résine"'))
    np.testing.assert_array_equal(dh.homogenize(read(text)), dh.homogenize(read(SMALL)))


def test_paths_are_relative_to_the_study_file():
    folder = Path("my studies/née 1")
    (folder / "data").mkdir(parents=True)
    np.save(folder / "data/a cell.npy", [[0, 1]])
    (folder / "study.toml").write_text("[phases]\n0 = 1\n1 = 3\n[cell]\nimage = 'data\\a cell.npy'\n")
    np.testing.assert_allclose(dh.run(folder / "study.toml").periodic, np.diag([1.5, 2]), atol=1e-12)


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("resolution", "resolutoin", r"mesh.resolutoin \(line 17\): unknown key; did you mean 'resolution'"),
        ("[monte_carlo]", "[montecarlo]", "did you mean 'monte_carlo'"),
        ('phase = "fibre"', 'phase = "fiber"', r"cell.shapes\[0\].phase \(line 10\).*did you mean 'fibre'"),
        ('"ball"', '"bal"', r"cell.shapes\[0\].type.*did you mean 'ball'"),
        ("radius = 0.3, ", "", r"cell.shapes\[0\].radius.*is required"),
        ("radius = 0.3", "radius = -0.3", r"radius \(line 10\): should be greater than 0"),
        ("[0.2, 0.6]", "[0.2, 1.6]", r"eta\[1\] \(line 1\).*from 0 to 1"),
        ("[0.2, 0.6]", "nan", "eta.*finite"),
        ("[0.2, 0.6]", "[0,2, 0,6]", r"line 1.*not 0,5"),
        ("[0.2, 0.6]", '"0,2"', r"line 1.*not 0,5"),
        ("[0.2, 0.6]", '"10%"', r"line 1.*percentage.*0\.1$"),
        ("[0.2, 0.6]", "[5%, 10 %]", r"line 1.*0.1 for 10 %"),
        ("fibre = 120.0", "fibre = 1.2e2 W/mK", "line 5.*without units"),
        ("fibre = 120.0", "fibre = { E = 72GPa, nu = 0.2 }", "line 5.*without units"),
        ("fibre = 120.0", "fibre = '1.2e2 W/mK'", "line 5.*has a unit; write the plain number 1.2e2,"),
        ("fibre = 120.0", "fibre = 120,5", r"line 5.*not 0,5"),
        ("[0.5, 0.5]", "[0,5, 0,5]", r"line 10.*at most 3 items.*not 0,5"),
        ("[0.5, 0.5]", "[]", r"center \(line 10\).*at least 1"),
        ("fibre = 120.0", "fibre = [0, 1]", r"phases.fibre \(line 5\).*plain 0"),
        ("fibre = 120.0", "fibre = nan", "phases.fibre.*finite"),
        ("fibre = 120.0", "fibre = true", "phases.fibre.*number"),
        ("fibre = 120.0", "fibre = '1 + x'", "phases.fibre.*number"),
        ("fibre = 120.0", "fibre = [[1, 3], [0, 1]]", "phases.fibre.*not coercive"),
        ("fibre = 120.0", "fibre = [[1, 0], [0]]", "phases.fibre.*square matrix"),
        ("fibre = 120.0", "fibre = [1, 2, 3]", "phases.fibre.*3 rows in a 2D cell"),
        ("fibre = 120.0", "fibré = 120.0", "line 5.*in quotes"),
        ('"matrix"', "\u201cmatrix\u201d", "line 9.*straight quotes"),
        ("samples = 6", "samples = 6.5", r"monte_carlo.samples \(line 25\)"),
        ("samples = 6", "samples = 6\nSamples = 7", "given twice"),
        ("N = [3, 4]", "N = [3, 0]", r"monte_carlo.N\[1\] \(line 24\)"),
        ("[1, 2]]", "[1, 3]]", r"supercells\[0\].defects\[1\].*from 0 to 2"),
        ("[1, 2]]", "[0, 0]]", "listed twice"),
        ("[1, 2]]", "[1]]", "each site takes 2 indices"),
        ("eta = [0.2, 0.6]", "", "eta: is required"),
        ("seed = 7", "eta = 0.1", "top of the file"),
        ("dimension = 2", "lattice = [[1, 1], [2, 2]]", "cell.lattice.*no volume"),
        ("dimension = 2", "image = 'a.npy'", "only one of"),
        ("[expansion]", "[[defects]]\n[expansion]\ntwo_sided = true", "no periodic end at eta = 1"),
        ("[expansion]", "[expansion]\nboundary = 'dirichlet'\norder = 2", "set order = 1"),
        ("seed = 7", "boundary = 'neumann'\n[solver]\nengine = 'lattice'", "lattice engine is periodic"),
        ("seed = 7", "[solver.petsc]\npc_type = 'python'", "may not load code"),
        ("seed = 7", "[solver.petsc]\nksp_view = ':somewhere.txt'", "name output files"),
        ("seed = 7", "[solver.petsc]\ndll_append = 'a.so'", "not a solver option"),
    ],
)
def test_a_mistake_is_named_with_its_cure(clean, typed, message):
    with pytest.raises(dh.InputError, match=message):
        read(SMALL.replace(clean, typed), encoding="utf-8")


def test_a_legacy_code_page_is_not_guessed():
    with pytest.raises(dh.InputError, match=r"line 13.*save the file as UTF-8"):
        read(SMALL.replace("missing", "enlevée"), encoding="cp1252")


@pytest.mark.parametrize(
    "vertices", [[[0, 0], [1, 1], [1, 0], [0, 1]], [[0, 0], [1, 0], [2, 0]], [[0, 0], [0, 0], [1, 0], [1, 1]]]
)
def test_a_polygon_must_be_simple(vertices):
    with pytest.raises(ValueError, match="meet"):
        dh.Polygon(vertices=vertices, phase="a")


VALUES = st.recursive(
    st.one_of(st.integers(), st.floats(), st.booleans(), st.text(max_size=3)),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["N", "type", "a"]), inner, max_size=2),
    max_leaves=5,
)
KEYS = "eta phases phases.fibre cell cell.lattice cell.shapes cell.shapes.0 cell.shapes.0.center cell.axes cell.mesh defects defects.0.replace defects.0.weight mesh expansion.N monte_carlo.seed supercells supercells.0.defects solver.petsc"  # noqa: E501


@settings(max_examples=400)
@given(st.sampled_from(KEYS.split()), VALUES)
def test_any_value_anywhere_gives_a_study_or_a_message(key, value):
    Path("study.toml").write_text(SMALL)
    try:
        outcome = dh.read_study("study.toml", {key: value})
    except dh.InputError as error:
        outcome = str(error)
    assert isinstance(outcome, dh.Study) or outcome.startswith("study.toml: ")


def test_overrides_reach_into_tables_and_lists():
    changes = dict(map(parse_override, ["cell.shapes[0].radius=0.2", "solver.engine=fem", "expansion.n=[7]"]))
    study = dh.read_study("inclusions", changes)
    assert (study.cell.shapes[0].radius, study.solver.engine, study.expansion.N) == (0.2, "fem", (7,))
    with pytest.raises(dh.InputError, match="no such place"):
        dh.read_study("inclusions", {"cell.shapes.3.radius": 0.2})


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x[0] - 0.5, "not coercive"),
        (lambda x: x.T, "return shape"),
        (lambda x: np.nan, "finite"),
        (lambda x: 2 + 1j * x[0], "imaginary part"),
    ],
)
def test_a_wrong_phase_function_is_named(function, message):
    with pytest.raises(dh.InputError, match=f"phases.a: .*{message}"):
        dh.homogenize(dh.Material(phases={"a": function}, cell={"dimension": 2, "background": "a"}))


@pytest.mark.parametrize(
    "shape",
    [
        "type = 'ball', center = [0,5, 0,5], radius = 0.3",
        "type = 'box', lower = [0,1, 0,1], upper = [0,5, 0,5]",
        "type = 'ellipse', center = [0,5, 0,5], radii = [1,5, 1,5]",
        "type = 'cylinder', start = [0,5, 0,5, 0], end = [0,5, 0,5, 1], radius = 0.3",
        "type = 'polygon', vertices = [[0,1, 0,1], [0,5, 0,1], [0,1, 0,5]]",
    ],
)
def test_decimal_commas_in_a_point_are_named_even_where_the_shape_gives_the_dimension(shape):
    with pytest.raises(dh.InputError, match=r"line 5.*write 0.5 and not 0,5"):
        read(f"[phases]\na = 1\n[cell]\nbackground = 'a'\nshapes = [{{ {shape}, phase = 'a' }}]")


@pytest.mark.parametrize(
    "call",
    [
        lambda: inclusions(filler=2 + 1j),
        lambda: inclusions(filler=np.eye(2) * (2 + 1j)),
        lambda: dh.Ball(np.array([0.5, 0.5j]), 0.3, "a"),
        lambda: dh.Rod(np.complex128(1 + 1j), 2),
        lambda: dh.Rod.from_profiles(lambda x: np.exp(1j * x), 2),
        lambda: dh.Rod.from_profiles(np.array([[1, 1j + 1]]), 2),
        lambda: dh.Rod(1, 2).effective([0.1j]),
        lambda: dh.Rod(1, 2).expansion()(np.array([0.1j])),
        lambda: dh.solve_two_scale(inclusions(1), 2, lambda x: 1 + 1j * x[0]),
    ],
)
def test_an_imaginary_part_is_refused(call):
    with pytest.raises(ValueError, match="imaginary part"):
        call()


def test_shapes_and_materials_take_their_arguments_by_position():
    for kind, keys in {
        dh.Ball: {"center": [0.5, 0.5], "radius": 0.3, "phase": "a"},
        dh.Box: {"lower": [0], "upper": [1], "phase": "a"},
        dh.Ellipsoid: {"center": [0, 0], "radii": [1, 2], "phase": "a", "angle": 30},
        dh.Cylinder: {"start": [0, 0, 0], "end": [0, 0, 1], "radius": 0.3, "phase": "a"},
        dh.Polygon: {"vertices": [[0, 0], [1, 0], [0, 1]], "phase": "a", "z": [0, 1]},
        dh.Material: {"phases": {"a": 1}, "cell": {"dimension": 1, "background": "a"}, "defects": [{}]},
    }.items():
        assert kind(*keys.values()) == kind(**keys)
    with pytest.raises(TypeError, match=r"Ball\(center, radius, phase.*multiple values"):
        dh.Ball([0.5], 0.3, "a", radius=0.2)


def test_a_study_that_was_copied_with_its_markdown_fence_gets_advice(tmp_path):
    (path := tmp_path / "copied.toml").write_text("```toml\neta = 0.1\n```\n")
    with pytest.raises(dh.InputError, match="remove the lines with ```"):
        dh.read_study(path)


def test_a_missing_key_gets_the_line_of_its_own_table(tmp_path):
    (path := tmp_path / "study.toml").write_text(
        'phases = { a = 1, b = 2 }\n[[defects]]\nadd = [{ type = "ball", radius = 0.1 }]\n'
        '[cell]\ndimension = 2\nbackground = "a"\nshapes = [{ type = "ball", radius = 0.3, phase = "b" }]'
    )
    with pytest.raises(dh.InputError, match=r"add\[0\].phase \(line 3\): is required"):
        dh.read_study(path)
