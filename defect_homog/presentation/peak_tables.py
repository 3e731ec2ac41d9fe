"""The peaks, quantiles and averages of a study's [[loads]] as tables. They are made from the summary's entries."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from defect_homog.estimates.exceedance import SHARES, sampled_items
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.physics.catalogue import PHYSICS
from defect_homog.presentation.rounding import PLUS_MINUS, brief_texts, error_text, value_text
from defect_homog.presentation.table import FACTOR, Table, cut
from defect_homog.results.run_data import RunData
from defect_homog.study.loads import Load, described_load
from defect_homog.study.schema import Study

type Entry = Mapping[str, Any]

PERFECT = "perfect lattice"
#: Where the error is unknown, a value is rounded as if its relative error were this.
_UNCHECKED = 0.1
#: No peak is shown with a finer relative precision than this.
_FINEST = 1e-5
#: A place is rounded as if its error were this share of the cell.
_PLACE = 0.1
_UNBOUNDED = "An unbounded peak lies at a corner or at a crack's tip, where the field grows without limit."
_STAIRCASE = (
    "An image has no peaks, since every step between its voxels is a corner. "
    "These levels are taken from the mean field in each voxel."
)
_FULL_NAMES = {
    "von_mises": "von Mises stress",
    "max_principal": "largest principal stress",
    "hydrostatic": "hydrostatic stress",
}
#: A longer name of a defect is cut short in a heading.
_LONGEST_NAME = 20


def measure_name(measure: str) -> str:
    return measure.replace("_", " ").replace("mises", "Mises")


def full_name(measure: str) -> str:
    """A measure's name for a sentence or an axis, such as "von Mises stress"."""
    return _FULL_NAMES.get(measure) or measure_name(measure)


def stress_unit(study: Study) -> str | None:
    """The study's unit, if the measures are stresses. A gradient or a flux does not have the unit of the moduli."""
    return study.unit if set(PHYSICS[study.physics].measures.kinds) == {"stress"} else None


def load_tables(data: RunData, summary: Entry) -> Iterator[Table]:
    """For each load, its peaks and the quantiles of its first measure. Other tables have the topic "load_details"."""
    for load in data.study.loads:
        keys = ("phase_averages", "volume_quantiles", "peak_quantiles", "peaks", "interface_peaks")
        averages, by_volume, by_cell, in_phases, on_interfaces = (
            [one for one in summary.get(key, ()) if one["load"] == load.name] for key in keys
        )
        heading = f"Load '{load.name}': "
        given = load_text(data, load)
        if has_peaks := bool(in_phases) and not isinstance(data.mesh, VoxelMesh):
            yield _peaks(f"{heading}peaks under {given}", [*in_phases, *on_interfaces])
            yield _positions(data, heading, [*in_phases, *on_interfaces])
        # A packing or an image has no table of peaks that would say what the load is.
        named = heading if has_peaks else f"Load '{load.name}' ({given}): "
        yield from _quantiles(named + "the {} that is exceeded in a share of each phase", by_volume, by_volume=True)
        random = [one for one in by_cell if data.plan.is_random(one["eta"]) or one["eta"]]
        yield from _quantiles(named + "the peak {} that is exceeded in a share of the " + sampled_items(data), random)
        yield _averages(data, heading, averages)


def load_text(data: RunData, load: Load) -> str:
    """The load's components that are not zero, and their unit."""
    given = described_load(load, data.physics, data.study.frame, data.mesh.dimension)
    unit = stress_unit(data.study)
    return given + f", {'with stresses ' * bool(load.temperature)}in {unit}" * bool(unit)


def peak_text(entry: Entry) -> str:
    return _stated(entry["value"], entry["error"]) if entry["bounded"] else "unbounded"


def _stated(value: float, error: float | None) -> str:
    if error is None:
        return value_text(value, _UNCHECKED * abs(value)) + PLUS_MINUS + "?"
    if not value:
        return "0" + PLUS_MINUS + error_text(error)
    return PLUS_MINUS.join(brief_texts(value, error, max(error, _FINEST * abs(value))))


def _by_place(entries: Sequence[Entry]) -> dict[tuple[str, str], dict[str | None, Entry]]:
    """The entries by their phase or interface and their measure, and then by their defect."""
    found: dict[tuple[str, str], dict[str | None, Entry]] = defaultdict(dict)
    for one in entries:
        where = one.get("phase") or "/".join(one["between"])
        found[cut(where, _LONGEST_NAME), measure_name(one["measure"])][one["defect"]] = one
    return found


def _columns(entries: Sequence[Entry]) -> dict[str | None, str]:
    """The heading for the perfect lattice, and for each defect."""
    return {one["defect"]: cut(one["defect"] or PERFECT, _LONGEST_NAME) for one in entries}


def _peaks(title: str, entries: Sequence[Entry]) -> Table:
    """The peaks in the perfect lattice, and beside one defect of each kind with the ratio of the two."""

    def cells(defect: str | None, one: Entry | None) -> list[str]:
        factor = "-"
        if one and "concentration" in one:
            value, error = one["concentration"], one["concentration_error"]
            factor = f"{value:z.{1 if error is None or error > _UNCHECKED else 2}f}"
        return [peak_text(one) if one else "-", *[factor] * bool(defect)]

    columns = _columns(entries)
    header = [text for defect, name in columns.items() for text in [name, *[FACTOR] * bool(defect)]]
    rows = [
        [*labels, *(text for defect in columns for text in cells(defect, own.get(defect)))]
        for labels, own in _by_place(entries).items()
    ]
    notes = [f"The concentration factor is the peak beside one defect, over that in the {PERFECT}."] * any(columns)
    notes += [] if all(one["bounded"] for one in entries) else [_UNBOUNDED]
    return Table("peaks", title, ["", "", *header], rows, 2, notes)


def _positions(data: RunData, heading: str, entries: Sequence[Entry]) -> Table:
    def position(one: Entry | None) -> str:
        coordinates = one["position"] if one else None
        return ", ".join(value_text(x, _PLACE * data.mesh.length) for x in coordinates or ()) or "-"

    columns = _columns(entries)
    rows = [[*labels, *(position(own.get(one)) for one in columns)] for labels, own in _by_place(entries).items()]
    title = f"{heading}where the peaks lie ({', '.join('xyz'[: data.mesh.dimension])})"
    return Table("load_details", title, ["", "", *columns.values()], rows, labels=2)


def _quantiles(title: str, entries: Sequence[Entry], by_volume: bool = False) -> Iterator[Table]:
    """One for each measure, whose name takes the place of the last {} in the title."""
    cells: dict[str, dict[tuple[str, str], dict[float, str]]] = defaultdict(lambda: defaultdict(dict))
    for one in entries:
        cells[one["measure"]][f"{one['eta']:g}", one["phase"]][one["exceeded_in"]] = peak_text(one)
    shares = (f"{100 * share:g} % of it" if by_volume else f"1 in {1 / share:,.0f}" for share in SHARES)
    header = ["eta", "phase", *shares]
    for number, (measure, by_label) in enumerate(cells.items()):
        rows = [[*labels, *(texts.get(share, "-") for share in SHARES)] for labels, texts in by_label.items()]
        topic, notes = ("load_details", []) if number else ("quantiles", [_STAIRCASE] * by_volume)
        yield Table(topic, full_name(measure).join(title.rsplit("{}", 1)), header, rows, 2, notes)


def _averages(data: RunData, heading: str, entries: Sequence[Entry]) -> Table:
    rows = []
    for one in entries:
        size = max(map(abs, [*one["mean"], *one["std"]]))
        for name in ("mean", "std"):
            error = max(one[f"{name}_error"]) if one[f"{name}_error"] else None
            values = (value_text(value, _UNCHECKED * size if error is None else error) for value in one[name])
            rows.append([f"{one['eta']:g}", one["phase"], name, *values, "?" if error is None else error_text(error)])
    d, physics = data.mesh.dimension, data.physics
    header = ["eta", "", "", *physics.load_names(d)[: len(physics.axes(d))], "+/-"]
    title = f"{heading}the mean and standard deviation of the {physics.measures.arrays[0]} in each phase"
    return Table("load_details", title, header, rows, labels=3)
