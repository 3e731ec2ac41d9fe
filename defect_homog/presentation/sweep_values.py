"""The main values of all runs of a parameter sweep, arranged by the keys that it varies, for tables and charts."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from defect_homog.estimates import quantities
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.load_summary import peak_entries
from defect_homog.estimates.quantities import Quantity
from defect_homog.material.composite import mean_by_kind
from defect_homog.presentation.answers import Statement, statements
from defect_homog.presentation.material_tables import cell_table
from defect_homog.presentation.peak_tables import PERFECT, measure_name, peak_text
from defect_homog.presentation.result_tables import heading
from defect_homog.presentation.rounding import NOT_ESTIMATED, stated
from defect_homog.presentation.selection import select
from defect_homog.presentation.table import Table
from defect_homog.results.sweep_file import Combination


@dataclass(frozen=True, eq=False)
class SweepPoint:
    """One run's best value at one eta."""

    values: dict[str, Any]  #: the values of the varied keys in this run
    analysis: ErrorAnalysis
    statement: Statement

    def quantity(self, name: str) -> Quantity | None:
        """This run's quantity of that name, if it has one: runs may differ even in their dimension."""
        data = self.analysis.data
        return next((one for one in (*quantities.entries(data), *quantities.constants(data)) if one.name == name), None)


@dataclass(frozen=True, eq=False)
class SweepValues:
    """Each run's best value at each eta, 0 included. `keys` leaves out a varied `eta`, which has its own column."""

    keys: list[str]
    points: list[SweepPoint]
    shown: list[Quantity]  #: the quantities that in some run are neither zero nor equal to another

    @classmethod
    def of(cls, sets: Sequence[Combination], analyses: Sequence[ErrorAnalysis]) -> Self:
        keys = [key for key in (sets[0] if sets else ()) if key.lower() != "eta"]
        points, shown = dict[tuple[str, str], SweepPoint](), dict[str, Quantity]()
        for combination, analysis in zip(sets, analyses, strict=True):
            found, values = statements(analysis), {key: combination[key] for key in keys}
            if analysis.periodic and all(one.eta != 0 for one in found):
                found.insert(0, Statement("eta = 0", analysis.periodic, "the periodic cell", eta=0))
            points |= {(json.dumps(values), one.subject): SweepPoint(values, analysis, one) for one in found}
            if tensors := [one.tensor for one in found]:
                chosen = select(quantities.headline(analysis.data, tensors), tensors)
                shown |= {one.name: one for one in chosen.shown}
        return cls(keys, list(points.values()), list(shown.values()))

    def short(self, key: str) -> str:
        """The last part of a dotted key, if no other key ends the same."""
        last = [one.rpartition(".")[2] for one in self.keys]
        own = key.rpartition(".")[2]
        return own if last.count(own) == 1 and own[:1].isalpha() else key

    def described(self, values: dict[str, Any]) -> str:
        return ", ".join(f"{self.short(key)} = {written(value)}" for key, value in values.items())

    def tables(self) -> list[Table]:
        """The volume fractions of each distinct image that was read, and then the table of values."""
        of_images: dict[str, Table] = {}
        for point in self.points:
            data = point.analysis.data
            if data.study.cell.image is not None:
                table = cell_table(data.study, data.mesh, mean_by_kind(data.study, data.mesh.phase_volumes))
                of_images.setdefault(repr(table), replace(table, notes=[f"First at {self.described(point.values)}."]))
        return [*of_images.values(), *[self.table()] * bool(self.points), *map(self._peak_table, self.load_names)]

    @property
    def runs(self) -> list[SweepPoint]:
        """One point of each run."""
        return list({id(point.analysis): point for point in self.points}.values())

    @property
    def load_names(self) -> list[str]:
        return list(dict.fromkeys(load.name for run in self.runs for load in run.analysis.data.study.loads))

    def _peak_table(self, load: str) -> Table:
        cells: dict[tuple[str, ...], dict[str, str]] = {}
        for run in self.runs:
            for one in peak_entries(run.analysis.data):
                if one["load"] == load and "phase" in one:
                    labels = (*map(written, run.values.values()), one["defect"] or PERFECT, one["phase"])
                    cells.setdefault(labels, {})[measure_name(one["measure"])] = peak_text(one)
        measures = list(dict.fromkeys(name for texts in cells.values() for name in texts))
        rows = [[*labels, *(texts.get(name, "-") for name in measures)] for labels, texts in cells.items()]
        header = [*map(self.short, self.keys), "defect", "phase", *measures]
        return Table("peaks", f"Peaks under the load '{load}'", header, rows, labels=len(self.keys) + 2)

    def table(self) -> Table:
        asked = any(point.analysis.data.study.accuracy for point in self.points)
        rows = []
        for point in self.points:
            one = point.statement
            labels = [*map(written, point.values.values()), one.subject if one.eta is None else f"{one.eta:g}"]
            numbers = [stated(own, one.tensor) if (own := point.quantity(q.name)) else "-" for q in self.shown]
            part = heading((*one.tensor.not_estimated, one.tensor.largest_part)[0])
            cause = f"{part} {NOT_ESTIMATED}" if one.tensor.not_estimated else part
            rows.append([*labels, *numbers, cause, *[{True: "yes", False: "NO", None: ""}[one.met]] * asked])
        header = [*map(self.short, self.keys), "eta", *(one.name for one in self.shown), "largest error"]
        noun = self.points[0].analysis.data.physics.noun if self.points else "tensor"
        title = f"Effective {noun} against {' and '.join(self.keys or ['eta'])}, with its total error"
        return Table("answer", title, header + ["met"] * asked, rows, labels=len(self.keys) + 1)


def written(value: Any) -> str:
    """The value of a varied key, as text."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
