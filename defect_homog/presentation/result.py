"""`Result`: one run's tensors and errors as NumPy arrays, and as the JSON summary."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from defect_homog.base.arrays import Floats, Ints, real_array
from defect_homog.base.errors import InputError
from defect_homog.estimates import quantities, required, stored
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.answers import reported, total_error
from defect_homog.estimates.inverse import DefectRate, defect_rate
from defect_homog.estimates.quantities import QuantityName
from defect_homog.estimates.summary import shown_run, summarize
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.estimates.warnings import warnings_at
from defect_homog.methods.expansion import Expansion
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.presentation.answer_table import answer_table
from defect_homog.presentation.answers import Statement, statements
from defect_homog.presentation.card import card_text
from defect_homog.presentation.displays import listed
from defect_homog.presentation.outcome import ResultBase, all_warnings
from defect_homog.presentation.result_tables import is_detail, result_tables
from defect_homog.presentation.table import Table, cut, printable
from defect_homog.results.run_data import RunData
from defect_homog.study.content import rate_of
from defect_homog.study.packing_plan import packing_plan
from defect_homog.study.schema import Study

if TYPE_CHECKING:
    from defect_homog.presentation.figures.catalogue import Figures


class Result(ResultBase):
    """What `run` and `load` return. An unfinished run has the parts that are done, and `complete` False.

    `print` shows its tables. Tensors are arrays (d, d); in elasticity (6, 6), or (3, 3) in plane stress.

    Example:
        >>> tensor, error = result.predict(0.1), result.error(0.1)
        >>> text = result.to_csv()
    """

    def __init__(self, data: RunData) -> None:
        self._data, self._analysis = data, ErrorAnalysis(data)

    @property
    def study(self) -> Study:
        """The study, with its defaults filled in, and the settings that were chosen to meet its `accuracy`."""
        return self._data.study

    @property
    def complete(self) -> bool:
        """Whether the run has finished."""
        return "unfinished" not in self.summary

    @property
    def periodic(self) -> Floats:
        """A0, the tensor of the material without defects; with scatter, of the cell as it is stated."""
        return self._data.shown((self._analysis.periodic or self._at(0)).value)

    @cached_property
    def expansions(self) -> list[Expansion]:
        """The expansion at each N of the study."""
        return [Expansion(one.N, self._data.shown(one.coefficients)) for one in stored.expansions(self._data)]

    @property
    def limit(self) -> Expansion | None:
        """The expansion extrapolated to infinite N, if the study has several N."""
        if not self._analysis.limit:
            return None
        parts = [self._at(0), *self._analysis.limit]
        errors = [one.error + (np.inf if one.not_estimated else 0) for one in parts]
        return Expansion(None, *self._data.shown(np.array([[one.value for one in parts], errors])))

    @cached_property
    def monte_carlo(self) -> list[MonteCarlo]:
        """The statistics of the Monte Carlo samples at each N and eta, ordered by N and then by eta."""
        data, analysis = self._data, self._analysis
        return [
            replace(shown_run(data, run), error=total_error(data, analysis.mean(run)) if self.study.checked else None)
            for run in analysis.runs
        ]

    @property
    def supercells(self) -> list[Floats | None]:
        """The tensor of each of the study's [[supercells]], or None where an unfinished run lacks it."""
        found = (stored.tensor_of(self._data, one) for one in self._data.plan.supercells())
        return [None if tensor is None else self._data.shown(tensor) for tensor in found]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return summarize(self._analysis)

    @property
    def warnings(self) -> list[str]:
        """Every reason to doubt a number of this result."""
        return list(self.summary.get("warnings", []))

    @property
    def answers(self) -> list[dict[str, Any]]:
        """With `accuracy`, a dict for each eta: `tensor`, `error`, `method`, and `met` if the accuracy was reached."""
        return list(self.summary.get("answers", []))

    @property
    def peaks(self) -> list[dict[str, Any]]:
        """For each `load`, `defect` (None in the perfect lattice), `phase` and `measure`: the `value` and `error`."""
        return list(self.summary.get("peaks", []))

    @property
    def peak_quantiles(self) -> list[dict[str, Any]]:
        """For each `load`, `eta`, `phase` and `measure`: the `value` that is `exceeded_in` a share of the cells."""
        return list(self.summary.get("peak_quantiles", []))

    @property
    def phase_averages(self) -> list[dict[str, Any]]:
        """For each `load`, `eta` and `phase`: the `mean` and `std` of the gradient or the stress."""
        return list(self.summary.get("phase_averages", []))

    def predict(self, eta: ArrayLike) -> Floats:
        """The effective tensor of the random material, of shape (*eta.shape, rows, columns).

        With `accuracy` it comes from the most accurate method. Otherwise it is the study's expansion: two-sided if it
        has both ends, or else of its highest order.
        """
        etas, requested = _probabilities(eta), self._analysis.requested
        if requested is not None and not self.study.accuracy:
            return self._data.shown(requested.best(etas))
        tensors = [self._data.shown(self._at(one).value) for one in etas.ravel().tolist()]
        return np.reshape(tensors, (*etas.shape, *self.periodic.shape))

    def error(self, eta: float = 0.0) -> float:
        """The total error of the worst entry of `predict(eta)`; by default, that of A0.

        It is `inf` where a part of the error is not estimated. `summary` has the parts that are.
        """
        return total_error(self._data, self._at(eta))

    def constants(self, eta: float = 0.0) -> dict[str, float]:
        """The engineering constants at eta in the study's frame, such as E1, nu12 and alpha1. Conduction has none."""
        tensor = self._at(eta).value
        found = {one.name: float(one.of(tensor)) for one in quantities.constants(self._data)}
        return found if np.isfinite(list(found.values())).all() else {}

    def cte(self, eta: float = 0.0) -> Floats | None:
        """The thermal expansion as a Voigt vector in the study's frame, if the phases give `alpha`."""
        found = quantities.expansion_values(self._data, self._at(eta))
        return None if found is None else found[0]

    def pair_interactions(self, N: int) -> Floats:
        """The interactions T({0, k}) - T({0}) - T({k}) + T({}) of two defects, of shape (kinds, kinds, N, ..., N, d,
        d).

        Entry [a, b, k1, ..., kd] has a defect of kind a at the origin, and one of kind b at the site k.
        """
        terms = stored.cluster_terms(self._data, N) if self.study.defects and N >= 1 else None
        if terms is None:
            raise InputError(f"this result holds no pair interactions at N = {N}")
        return self._data.shown(terms.pairs)

    def realization(self, N: int, eta: float, index: int) -> Ints:
        """The arrangement (N, ..., N) of a Monte Carlo sample: 0 for the reference, 1 + i for defects[i].

        With scatter, higher numbers are the nodes of its rules, as `solve_fields(result.study, ...)` takes them.
        """
        for samples in self._data.plan.samples():
            if (samples.N, samples.eta) == (N, eta) and 0 <= index < required.lengthened(self._data, samples).count:
                return samples.states(index)
        raise InputError(f"this study has no sample {index} at N = {N} and eta = {eta:g}; samples count from 0")

    def particles(self, index: int = 0, eta: float = 0.0) -> dict[str, Any]:
        """One realization of a packing: the `side` of its periodic cell, and the `centres`, `radii` and `states`.

        A particle's state is 0, or 1 + i if it has defects[i].
        """
        if self.study.packing is None:
            raise InputError("this study has no [packing]; for an arrangement of defects, see `realization`")
        (side, centres, radii), states = packing_plan(self.study).realization(index, eta)
        return {"side": side, "centres": centres.copy(), "radii": radii.copy(), "states": states}

    def infer(
        self,
        measured: float,
        uncertainty: float = 0.0,
        *,
        entry: QuantityName | None = None,
        within: tuple[float, float] = (0, 1),
    ) -> DefectRate:
        """The defect rate that explains a measurement. Raises `InputError` if no rate fits, or several do.

        Args:
            measured: The measured value.
            uncertainty: How far the measurement may be off, in its own unit.
            entry: What was measured: an entry such as "1,2", or a constant such as "E1". In conduction, by default A11.
            within: The range of rates to consider.
        """
        if entry is None and quantities.constants(self._data):
            names = ", ".join(one.name for one in quantities.constants(self._data))
            raise InputError(f"entry: say what was measured: an entry such as 1,1, or one of {names}")
        quantity = quantities.named(self._data, entry or (1, 1))
        measured, uncertainty = real_array([measured, uncertainty], "the measurement").tolist()
        rate = defect_rate(self._analysis, quantity, measured, uncertainty, within)
        return replace(rate, warnings=tuple(dict.fromkeys([*rate.warnings, *all_warnings(self)])))

    def card(
        self,
        eta: float = 0.0,
        *,
        content: float | None = None,
        name: str = "COMPOSITE",
        program: str | None = None,
        engineering: bool = False,
    ) -> str:
        """The material card of `predict(eta)` in the study's frame, for "abaqus" or by default "calculix".

        It is fully anisotropic, or with `engineering` has the constants of an orthotropic material.
        One of the study's `content` values may be given in place of eta.
        Its comments give the error and every warning that bears on it. The warnings are also logged.
        """
        if eta and content is not None:
            raise InputError("give either the defect rate eta or the content, not both")
        eta = eta if content is None else rate_of(self.study, content)
        tensor = self._at(eta)
        warnings = list(filter(None, [self._status, *warnings_at(self._analysis, eta)]))
        return card_text(self._data, eta, tensor, warnings, name=name, program=program, engineering=engineering)

    @property
    def _status(self) -> str | None:
        state = self.summary.get("unfinished")
        if state is None:
            return None
        if state.get("shard_done"):
            return "This is shard {}/{} of an unfinished study; join all shards with `merge`.".format(*state["shard"])
        progress = "{done:,} of {total:,} tensors are done".format(**state)
        if state["done"] == state["total"]:
            progress = "it stopped between two rounds"
        return f"This run is unfinished: {progress}. Run it again to resume."

    @property
    def _title(self) -> str | None:
        return self.study.title

    def _statements(self) -> list[Statement]:
        return statements(self._analysis)

    def _answer_table(self) -> Table:
        return answer_table(self._analysis)

    def _tables(self) -> list[tuple[Table, bool]]:
        return [(table, is_detail(self.study, table)) for table in result_tables(self._analysis, self.summary)]

    def _figures(self, entry: QuantityName | None, warnings: Sequence[str]) -> "Figures":
        from defect_homog.presentation.figures.catalogue import result_figures

        return result_figures(self._analysis, entry, warnings)

    def _report_page(self, title: str, entry: QuantityName | None) -> str:
        from defect_homog.presentation.figures.report import result_page

        return result_page(self._analysis, self.summary, all_warnings(self), title, entry)

    def __repr__(self) -> str:
        study, count = self.study, len(self.warnings)
        parts = [cut(printable(study.title))] if study.title else []
        parts += [f"{study.physics}, {study.cell.dimension}D"]
        parts += [f"eta = {listed([f'{eta:g}' for eta in study.eta])}"] if study.eta else []
        parts += ["unfinished"] * (not self.complete) + [f"{count} warning{'s' * (count > 1)}"] * bool(count)
        return f"<Result: {'; '.join(parts)}>"

    def _at(self, eta: float) -> TensorEstimate:
        tensor = reported(self._analysis, float(_probabilities(eta)))
        if tensor is not None:
            return tensor
        if eta == 0:
            raise InputError("this result has no periodic tensor; run its study again to add it")
        advice = "add this rate to its `eta`" if self.study.accuracy else "add [expansion] to the study"
        raise InputError(f"this result holds no finished expansion; {advice} and run it")


def _probabilities(eta: ArrayLike) -> Floats:
    etas = real_array(eta, "eta")
    if not np.all((etas >= 0) & (etas <= 1)):
        raise InputError("eta: should be from 0 to 1")
    return etas


def data_of(result: Result) -> RunData:
    """A result's data, for the package's own modules. RunData is not part of the public API."""
    return result._data
