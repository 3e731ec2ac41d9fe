"""A run's outcome, as Python objects and as the JSON summary."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from defect_homog.arrays import Floats, Ints
from defect_homog.errors import InputError
from defect_homog.estimates import derived
from defect_homog.estimates.predictions import Predictor
from defect_homog.estimates.summary import summarize
from defect_homog.methods.expansion import Expansion
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.results.run_data import RunData
from defect_homog.study.schema import Study


class Result:
    """What `run` and `load` return. An unfinished run has the parts that are done, and `complete` False."""

    def __init__(self, data: RunData) -> None:
        self._data = data

    @property
    def study(self) -> Study:
        return self._data.study

    @property
    def complete(self) -> bool:
        return "unfinished" not in self.summary

    @property
    def periodic(self) -> Floats:
        """A0, the tensor of the material without defects."""
        tensor = derived.periodic_tensor(self._data)
        if tensor is None:
            raise InputError("this run stopped before it had the periodic tensor; run it again to resume")
        return tensor

    @cached_property
    def expansions(self) -> list[Expansion]:
        return derived.expansions(self._data)

    @property
    def limit(self) -> Expansion | None:
        """The expansion extrapolated to infinite N, if the study has several N."""
        best = derived.best_expansion(self._data)
        return best[0] if best and best[0].N is None else None

    @cached_property
    def monte_carlo(self) -> list[MonteCarlo]:
        """By N, then by eta."""
        data = self._data
        runs = (derived.monte_carlo(data, derived.lengthened(data, series)) for series in data.plan.samples())
        return [run for run in runs if run is not None]

    @property
    def supercells(self) -> list[Floats | None]:
        """The tensor of each given arrangement, or None where an unfinished run lacks it."""
        found = (self._data.ledger.whole(series) for series in self._data.plan.supercells())
        return [None if values is None else values[0] for values in found]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return summarize(self._data, self.monte_carlo)

    @property
    def warnings(self) -> list[str]:
        return list(self.summary.get("warnings", []))

    def predict(self, eta: ArrayLike) -> Floats:
        """A*(eta), of shape (*eta.shape, d, d): two-sided if the study is, and otherwise of highest order."""
        predictor = Predictor.of(self._data)
        if predictor is None:
            raise InputError("this result holds no finished expansion; add [expansion] to the study and run it")
        if not np.all((np.asarray(eta) >= 0) & (np.asarray(eta) <= 1)):
            raise InputError("eta: should be from 0 to 1")
        return predictor.best(eta)

    def pair_interactions(self, N: int) -> Floats:
        """(kinds, kinds, N, ..., N, d, d): T({0, k}) - T({0}) - T({k}) + T({}), kind a at 0 and kind b at k."""
        end = derived.end_of(self._data, N) if self.study.defects and N >= 1 else None
        if end is None:
            raise InputError(f"this result holds no pair interactions at N = {N}")
        return end.pairs

    def realization(self, N: int, eta: float, index: int) -> Ints:
        """The arrangement (N, ..., N) of a Monte Carlo sample: 0 for the reference, 1 + i for defects[i]."""
        for series in self._data.plan.samples():
            if (series.N, series.eta) == (N, eta) and 0 <= index < derived.lengthened(self._data, series).count:
                return series.states(index)
        raise InputError(f"this study has no sample {index} at N = {N} and eta = {eta:g}; samples count from 0")


def data_of(result: Result) -> RunData:
    """For the package's own modules: RunData is not part of the public API."""
    return result._data
