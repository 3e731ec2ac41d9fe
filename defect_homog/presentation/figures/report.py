"""The report: one HTML page about a result or a sweep, with no script and no outside resource."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.quantities import QuantityName
from defect_homog.estimates.sampling import CONFIDENCE
from defect_homog.material.composite import kind_names, kind_weights
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.presentation.answer_table import answer_table
from defect_homog.presentation.figures.catalogue import chosen_quantity, sweep_figures
from defect_homog.presentation.figures.convergence import convergence_figure, rate_figure
from defect_homog.presentation.figures.curves import constants_figure, curve_figure, deviation_figure
from defect_homog.presentation.figures.materials import cell_figure, realization_figure
from defect_homog.presentation.figures.pages import render_page
from defect_homog.presentation.figures.pairs import pairs_figure
from defect_homog.presentation.figures.peaks import exceedance_figure, sweep_figure
from defect_homog.presentation.figures.style import for_screens
from defect_homog.presentation.material_tables import phases_table
from defect_homog.presentation.result_tables import result_tables
from defect_homog.presentation.study_text import study_toml
from defect_homog.presentation.sweep_values import SweepValues
from defect_homog.results.run_data import RunData

#: Convergence is drawn for at most this many values of eta, spread over the study's.
MAX_ETAS_DRAWN = 4


def result_page(
    analysis: ErrorAnalysis, summary: dict[str, Any], warnings: list[str], title: str, entry: QuantityName | None
) -> str:
    data, study, quantity = analysis.data, analysis.data.study, chosen_quantity(analysis, entry)
    etas = sorted(set(study.eta))
    etas = etas[::-1][:: -(-len(etas) // MAX_ETAS_DRAWN) or 1][::-1]
    constants = for_screens(constants_figure, analysis)
    return render_page(
        "report.html",
        title=title,
        noun=data.physics.noun,
        unit=study.unit,
        packing=bool(study.packing),
        dimension=data.mesh.dimension,
        quantity=quantity.name,
        confidence=f"{100 * CONFIDENCE:g} %",
        warnings=warnings,
        tables=[answer_table(analysis), phases_table(study), *result_tables(analysis, summary)],
        kinds=list(zip(kind_names(study), kind_weights(study), strict=True)),
        scatters=bool(study.scatter),
        scan=isinstance(data.mesh, VoxelMesh),
        mirrored=study.cell.edges == "mirror",
        cell=[] if study.packing else for_screens(cell_figure, study, data.mesh),
        realization=for_screens(realization_figure, data, etas[len(etas) // 2]) if etas else [],
        constants=constants,
        curve=[] if constants and entry is None else for_screens(curve_figure, analysis, quantity),
        deviation=for_screens(deviation_figure, analysis, quantity),
        convergence={eta: for_screens(convergence_figure, analysis, quantity, eta, True) for eta in etas},
        rate=for_screens(rate_figure, analysis, quantity),
        pairs=for_screens(pairs_figure, analysis, quantity),
        exceedance=list(filter(None, (for_screens(exceedance_figure, data, load.name) for load in study.loads))),
        provenance=_provenance([data]),
        study=study_toml(study),
    )


def sweep_page(
    sweep: SweepValues, runs: list[RunData], warnings: list[str], title: str, entry: QuantityName | None
) -> str:
    figures, first = sweep_figures(sweep, entry), runs[0]
    return render_page(
        "sweep.html",
        title=title,
        noun=first.physics.noun,
        unit=sweep.unit,
        packing=bool(first.study.packing),
        runs=len(runs),
        warnings=warnings,
        tables=[*sweep.tables(), replace(phases_table(first.study), title="Phases of the first run")],
        chart=for_screens(figures.draw),
        cells=for_screens(figures.draw, "cell"),
        cell=for_screens(cell_figure, first.study, first.mesh) if first.study.defects else [],
        peaks=[for_screens(sweep_figure, sweep, load) for load in sweep.load_names],
        provenance=_provenance(runs),
        study=study_toml(first.study),
    )


def _provenance(runs: list[RunData]) -> dict[str, str]:
    def span(numbers: Iterable[float], form: str) -> str:
        ordered = sorted(numbers)
        return " to ".join(dict.fromkeys(format(number, form) for number in (ordered[0], ordered[-1])))

    meshes, records = [data.mesh for data in runs], [record for data in runs for record in data.store.records.values()]
    return {
        "elements": f"{span((mesh.element_count for mesh in meshes), ',')} ({meshes[0].cell_type})",
        "degree": span((mesh.degree for mesh in meshes), "d"),
        "nodes": span((mesh.master_count for mesh in meshes), ","),
        "engine": ", ".join(sorted({name for record in records for name in record.engine.split("+")})),
        "tolerance": span((data.study.solver.tolerance for data in runs), "g"),
        "solver time": f"{sum(record.seconds for record in records):,.1f} s",
        **runs[0].provenance,
    }
