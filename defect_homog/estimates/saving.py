"""Write a run to its result file, together with the summary and the derived arrays that the file also holds."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates import stored
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.summary import shown_run, summarize
from defect_homog.results.run_data import RunData
from defect_homog.results.storage import write_run
from defect_homog.study.packing_plan import PackingPlan


def save(data: RunData, path: Path) -> None:
    analysis = ErrorAnalysis(data)
    write_run(data, summarize(analysis), dict(_readable_arrays(analysis)), path)


def _readable_arrays(analysis: ErrorAnalysis) -> Iterator[tuple[str, Floats | str]]:
    """Derived arrays by their path in the file, for readers who use plain h5py. A string is a link to another path."""
    data = analysis.data
    if analysis.periodic is not None:
        yield "periodic", data.shown(analysis.periodic.value)
    for N, expansion in {expansion.N or 0: expansion for expansion in stored.expansions(data)}.items():
        for order in range(1, expansion.order + 1):
            yield f"expansion/N={N}/A{order}", data.shown(expansion.coefficients[order])
        if expansion.order > 1 and (terms := stored.cluster_terms(data, N)) is not None:
            yield f"expansion/N={N}/pairs", data.shown(terms.pairs)
    keys = {(samples.N, samples.eta): samples.key for samples in data.plan.samples()}
    for run in (shown_run(data, run) for run in analysis.runs):
        group, source = f"monte_carlo/N={run.N}/eta={run.eta!r}", f"series/{keys[run.N, run.eta]}"
        yield f"{group}/mean", run.mean
        yield f"{group}/tensors", run.tensors if data.facts.strain_unit or data.facts.stand_in else f"{source}/values"
        yield f"{group}/indices", f"{source}/indices"
    for i, supercell in enumerate(data.plan.supercells()):
        if (tensor := stored.tensor_of(data, supercell)) is not None:
            yield f"supercells/{i}", data.shown(tensor)
    if isinstance(data.plan, PackingPlan):
        yield from _realizations(data, data.plan)


def _realizations(data: RunData, plan: PackingPlan) -> Iterator[tuple[str, Floats | str]]:
    """The particles of the meshed realizations that are solved so far, and their states at each eta."""
    meshed = plan.meshed(0.0)
    if not len(indices := data.store.known(meshed)[0]):
        return
    yield "packing/indices", f"series/{meshed.key}/indices"
    arrays = zip(*(plan.realization(index, 0.0)[0] for index in indices), strict=True)
    yield from zip(("packing/sides", "packing/centres", "packing/radii"), map(np.array, arrays), strict=True)
    for eta in plan.etas[1:]:
        yield f"packing/states/eta={eta!r}", np.array([plan.realization(index, eta)[1] for index in indices])
