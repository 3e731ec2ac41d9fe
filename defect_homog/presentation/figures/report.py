"""One HTML page with no script and no outside resource. The template escapes every name."""

import base64
import json
from pathlib import Path

from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from defect_homog.material.composite import kind_names
from defect_homog.presentation.figures.catalogue import cell_figure, realization_figure
from defect_homog.presentation.figures.charts import (
    convergence_figure,
    curve_figure,
    deviation_figure,
    pairs_figure,
    rate_figure,
)
from defect_homog.presentation.figures.style import svg_of
from defect_homog.presentation.result import Result, data_of
from defect_homog.presentation.tables import Entry, status_line, tables

#: Convergence is drawn for at most this many values of eta, spread over the study's.
MAX_ETAS_DRAWN = 4


def render_report(result: Result, title: str, entry: Entry) -> str:
    data, study = data_of(result), result.study
    etas = sorted(set(study.eta))
    etas = etas[::-1][:: -(-len(etas) // MAX_ETAS_DRAWN) or 1][::-1]
    records = data.ledger.records.values()
    resolved = study.model_dump(mode="json", exclude_none=True)
    mesh = data.mesh
    provenance = {
        "mesh": f"{mesh.element_count:,} elements ({mesh.cell_type}, degree {mesh.degree})",
        "unknowns per cell": f"{mesh.class_count:,}",
        "engine": ", ".join(sorted({name for record in records for name in record.engine.split("+")})),
        "tolerance": f"{study.solver.tolerance:g}",
        "solver time": f"{sum(record.seconds for record in records):,.1f} s",
        **data.provenance,
    }
    template = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    return (
        Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
        .from_string(template)
        .render(
            title=title,
            dimension=mesh.dimension,
            entry=f"({entry[0] + 1},{entry[1] + 1})",
            warnings=list(filter(None, [status_line(result), *result.warnings])),
            tables=tables(result),
            phases=resolved["phases"],
            kinds=list(zip(kind_names(study), data.plan.weights, strict=True)),
            cell=_embed(cell_figure(result)),
            realization=_embed(realization_figure(result, etas[len(etas) // 2])) if etas else None,
            curve=_embed(curve_figure(result, entry)),
            deviation=_embed(deviation_figure(result, entry)),
            convergence={
                eta: uri for eta in etas if (uri := _embed(convergence_figure(result, entry, eta, stacked=True)))
            },
            rate=_embed(rate_figure(result, entry)),
            pairs=_embed(pairs_figure(result, entry)),
            provenance=provenance,
            study=json.dumps(resolved, indent=1, ensure_ascii=False),
        )
    )


def _embed(figure: Figure | None) -> str | None:
    return None if figure is None else "data:image/svg+xml;base64," + base64.b64encode(svg_of(figure)).decode()
