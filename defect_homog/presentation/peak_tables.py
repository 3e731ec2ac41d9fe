"""The peaks, quantiles and averages of a study's [[loads]] as tables. They are made from the summary's entries."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from defect_homog.estimates.exceedance import SHARES
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.presentation.rounding import PLUS_MINUS, error_text, value_text
from defect_homog.presentation.table import Table
from defect_homog.results.run_data import RunData

type Entry = Mapping[str, Any]

PERFECT = "perfect lattice"
#: Where the error is unknown, a value is rounded as if its relative error were this.
_UNCHECKED = 0.1
#: A place is rounded as if its error were this share of the cell.
_PLACE = 0.1
_UNBOUNDED = "An unbounded peak lies at a corner or a crack's front, where the field grows without limit."
_STAIRCASE = "An image has no peaks, since every step between its voxels is a corner. These are of the voxels' means."


def measure_name(measure: str) -> str:
    return measure.replace("_", " ").replace("mises", "Mises")


def load_tables(data: RunData, summary: Entry) -> Iterator[Table]:
    """For each load, with the peaks last."""
    for load in data.study.loads:
        keys = ("phase_averages", "volume_quantiles", "peak_quantiles", "peaks", "interface_peaks")
        averages, by_volume, by_cell, in_phases, on_interfaces = (
            [one for one in summary.get(key, ()) if one["load"] == load.name] for key in keys
        )
        heading = f"Load '{load.name}': "
        yield _averages(data, heading, averages)
        yield from _quantiles(heading + "{}, exceeded in a share of each phase's volume", by_volume, _STAIRCASE)
        random = [one for one in by_cell if data.plan.is_random(one["eta"]) or one["eta"]]
        yield from _quantiles(heading + "a cell's peak of {}, exceeded in a share of all cells", random)
        if not isinstance(data.mesh, VoxelMesh):
            yield from _peaks(data, heading, [*in_phases, *on_interfaces])


def peak_text(entry: Entry) -> str:
    return _stated(entry["value"], entry["error"]) if entry["bounded"] else "unbounded"


def _stated(value: float, error: float | None) -> str:
    return _rounded(value, error) + PLUS_MINUS + ("?" if error is None else error_text(error))


def _rounded(value: float, error: float | None) -> str:
    return value_text(value, _UNCHECKED * abs(value) if error is None else error)


def _peaks(data: RunData, heading: str, entries: Sequence[Entry]) -> Iterator[Table]:
    for defect in dict.fromkeys(one["defect"] for one in entries):
        own, rows = [one for one in entries if one["defect"] == defect], []
        for one in own:
            place = ", ".join(value_text(x, _PLACE * data.mesh.length) for x in one["position"] or ())
            factor = _rounded(one["concentration"], one["concentration_error"]) if "concentration" in one else ""
            where = one.get("phase") or "/".join(one["between"])
            rows.append([where, measure_name(one["measure"]), peak_text(one), *[factor] * bool(defect), place])
        title = f"peaks beside one '{defect}'" if defect else f"peaks in the {PERFECT}"
        notes = [] if all(one["bounded"] for one in own) else [_UNBOUNDED]
        notes += [f"The factor is the concentration over the peak in the {PERFECT}."] * bool(defect)
        yield Table("peaks", heading + title, ["", "", "peak", *["factor"] * bool(defect), "at"], rows, 2, notes)


def _quantiles(title: str, entries: Sequence[Entry], note: str = "") -> Iterator[Table]:
    """One for each measure, whose name takes the place of the last {} in the title."""
    cells: dict[str, dict[tuple[str, str], dict[float, str]]] = defaultdict(lambda: defaultdict(dict))
    for one in entries:
        cells[one["measure"]][f"{one['eta']:g}", one["phase"]][one["exceeded_in"]] = peak_text(one)
    header = ["eta", "", *(f"1 in {1 / share:,.0f}" for share in SHARES)]
    for measure, by_label in cells.items():
        rows = [[*labels, *(texts.get(share, "-") for share in SHARES)] for labels, texts in by_label.items()]
        notes = [note] * bool(note and measure == list(cells)[-1])
        yield Table("quantiles", measure_name(measure).join(title.rsplit("{}", 1)), header, rows, 2, notes)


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
    return Table("averages", f"{heading}the {physics.measures.arrays[0]} in each phase", header, rows, labels=3)
