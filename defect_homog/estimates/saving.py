"""Write a run to its result file, together with the summary and the derived arrays that the file also holds."""

from collections.abc import Iterator
from pathlib import Path

from defect_homog.base.arrays import Floats
from defect_homog.estimates import stored
from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.summary import shown_run, summarize
from defect_homog.results.run_data import RunData
from defect_homog.results.storage import write_run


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
