"""The main values of all runs of a parameter sweep, arranged by the keys that it varies, for tables and charts."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from defect_homog.estimates import quantities
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.classical import fractions_at
from defect_homog.estimates.load_summary import peak_entries
from defect_homog.estimates.quantities import Quantity
from defect_homog.material.composite import kind_names, mean_by_kind, phase_index
from defect_homog.presentation.answer_table import DEFAULT_ACCURACY, axes_notes, power_of_ten, with_unit
from defect_homog.presentation.answers import Statement, statements
from defect_homog.presentation.material_tables import cell_table
from defect_homog.presentation.peak_tables import PERFECT, measure_name, peak_text
from defect_homog.presentation.result_tables import heading
from defect_homog.presentation.rounding import NOT_ESTIMATED, brief
from defect_homog.presentation.selection import select
from defect_homog.presentation.table import Table
from defect_homog.results.sweep_file import Combination
from defect_homog.study.content import rate_label
from defect_homog.study.reading import key_path
from defect_homog.study.schema import Study

#: The keys of a shape that set its size.
_SIZE_KEYS = ("radius", "fraction", "radii", "lower", "upper")


@dataclass(frozen=True, eq=False)
class SweepPoint:
    """One run's best value at one eta."""

    values: dict[str, Any]  #: the values of the varied keys in this run
    analysis: ErrorAnalysis
    statement: Statement

    @property
    def study(self) -> Study:
        return self.analysis.data.study

    @property
    def subject(self) -> str:
        """Its defect rate, or the content that this stands for. The points of one subject form a curve."""
        eta = self.statement.eta
        if not self.study.content or eta is None:
            return self.statement.subject
        return (rate_label(self.study, eta) or self.statement.subject) if eta else "no defects"

    def fraction_of(self, phase: str, eta: float = 0.0) -> float:
        """A phase's overall volume fraction at this defect rate."""
        return float(fractions_at(self.analysis.data, eta)[phase_index(self.study, phase)])

    def quantity(self, name: str) -> Quantity | None:
        """This run's quantity of that name, if it has one: runs may differ even in their dimension."""
        data = self.analysis.data
        return next((one for one in (*quantities.entries(data), *quantities.constants(data)) if one.name == name), None)


@dataclass(frozen=True, eq=False)
class SweepValues:
    """Each run's best value at each eta, 0 included. `keys` leaves out `eta` and `content`, which have columns."""

    keys: list[str]
    points: list[SweepPoint]
    shown: list[Quantity]  #: the quantities that in some run are neither zero nor equal to another

    @classmethod
    def of(cls, sets: Sequence[Combination], analyses: Sequence[ErrorAnalysis]) -> Self:
        keys = [key for key in (sets[0] if sets else ()) if key_path(key)[0].lower() not in ("eta", "content")]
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

    def label(self, key: str | None) -> str:
        """What a chart's axis calls the key, such as "E2 of carbon". None stands for the content, or else for eta."""
        if phase := self._sized_phases.get(key):
            return f"volume fraction of {phase}"
        data, parts = self.points[0].analysis.data, key_path(key or "eta")
        match [part.lower() for part in parts]:
            case ["phases", _]:
                return f"{data.physics.noun} of {parts[1]}"
            case ["phases", _, constant] if not constant.isdecimal():
                return f"{parts[2]} of {parts[1]}"
            case ["defects", kind, _, _, name] if kind.isdecimal() and int(kind) < len(data.study.defects):
                return f"{name} in '{kind_names(data.study)[int(kind)]}'"
        return key or "eta"

    def position(self, point: SweepPoint, key: str | None) -> Any:
        """The point's place along the axis that has this key's `label`."""
        phase, eta = self._sized_phases.get(key), point.statement.eta
        if key is None:
            return point.fraction_of(phase, eta) if phase and eta is not None else eta
        return point.fraction_of(phase) if phase and not _states_the_fraction(key, point.study) else point.values[key]

    @cached_property
    def _sized_phases(self) -> dict[str | None, str]:
        """The phase whose volume fraction each key sets, if any. Under None is that of the studies' `content`."""
        found = {key: {_sized_phase(key, run.study) for run in self.runs} for key in [None, *self.keys]}
        return {
            key: phase
            for key, (phase, *others) in found.items()
            if phase and not others and (key is None or self._changes_fraction(key, phase))
        }

    def _changes_fraction(self, key: str, phase: str) -> bool:
        """Whether runs that differ only in this key differ in the fraction, unlike ellipses of one area."""
        places = {
            written(run.values): written(run.values | {key: f"{run.fraction_of(phase):.3g}"}) for run in self.runs
        }
        return len(set(places.values())) == len(places)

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
    def unit(self) -> str | None:
        """The unit of the moduli, if all runs name the same one."""
        units = {run.study.unit for run in self.runs}
        return units.pop() if len(units) == 1 else None

    @property
    def load_names(self) -> list[str]:
        return list(dict.fromkeys(load.name for run in self.runs for load in run.study.loads))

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

    def _labels(self, point: SweepPoint) -> dict[str, str]:
        """The leading columns of the point's row in the table, by their headings."""
        one, first = point.statement, self.points[0].study
        sized = [phase for key, phase in self._sized_phases.items() if key and not _states_the_fraction(key, first)]
        labels = {f"{phase} fraction": f"{point.fraction_of(phase):.3g}" for phase in sized}
        labels |= {self.short(key): written(value) for key, value in point.values.items()}
        labels |= {"content": point.subject} if None in self._sized_phases else {}
        return labels | {"eta": one.subject if one.eta is None else f"{one.eta:g}"}

    def table(self) -> Table:
        if not self.points:
            return Table("answer", "No tensor is finished", [], [])
        verdicts = {point.statement.met for point in self.points} - {None}
        is_uniform = len({point.statement.tensor.value.shape for point in self.points}) == 1
        powers = [power_of_ten(one, self.shown, self.points[0].statement) if is_uniform else 0 for one in self.shown]
        rows = []
        for point in self.points:
            one = point.statement
            accuracy = point.study.accuracy or DEFAULT_ACCURACY
            numbers = [
                brief(own, one.tensor, accuracy, power) if (own := point.quantity(quantity.name)) else "-"
                for quantity, power in zip(self.shown, powers, strict=True)
            ]
            part = heading((*one.tensor.not_estimated, one.tensor.largest_part)[0])
            cause = f"{part} {NOT_ESTIMATED}" if one.tensor.not_estimated else part
            met = [{True: "yes", False: "NO", None: ""}[one.met]] * (False in verdicts)
            rows.append([*self._labels(point).values(), *numbers, *[cause] * (verdicts != {True}), *met])
        labels = list(self._labels(self.points[0]))
        header = [*labels, *(with_unit(one.name, power, None) for one, power in zip(self.shown, powers, strict=True))]
        header += ["largest error"] * (verdicts != {True}) + ["met"] * (False in verdicts)
        subject = self.points[0].analysis.data.physics.noun + f" in {self.unit}" * bool(self.unit)
        varied = " and ".join(dict.fromkeys(map(self.label, self.keys))) or self.label(None)
        notes = list(dict.fromkeys(note for run in self.runs for note in axes_notes(run.analysis.data)))
        notes += ["Every run meets its accuracy."] * (verdicts == {True})
        title = f"Effective {subject} against {varied}"
        return Table("answer", title, header, rows, labels=len(labels), notes=notes)


def _sized_phase(key: str | None, study: Study) -> str | None:
    """The phase of the cell's shape or the packing whose size the key sets. Without a key, that of the `content`."""
    if key is None:
        return next(iter(study.content), None)
    match [part.lower() for part in key_path(key)]:
        case ["cell", "shapes", number, name, *_] if name in _SIZE_KEYS:
            return study.cell.shapes[int(number)].phase
        case ["packing", "fraction"] if study.packing:
            return study.packing.phase
    return None


def _states_the_fraction(key: str, study: Study) -> bool:
    """Whether the key's value is a phase's volume fraction. With several shapes, one may cover another."""
    return key_path(key)[-1].lower() == "fraction" and len(study.cell.shapes) <= 1


def written(value: Any) -> str:
    """The value of a varied key, as text."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
