"""One line about an object."""

from collections.abc import Sequence
from functools import singledispatch

from defect_homog.engines.fields import Fields
from defect_homog.engines.voxel.image_fields import ImageFields
from defect_homog.material.composite import Material, kind_names
from defect_homog.methods.expansion import Expansion
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.presentation.result import Result
from defect_homog.presentation.sweep import Sweep
from defect_homog.presentation.table import printable

_MOST_LISTED, _LONGEST_NAME = 4, 20


@singledispatch
def short_repr(thing: object) -> str:
    raise NotImplementedError


@short_repr.register
def _of_material(material: Material) -> str:
    cell = material.cell
    source = "shapes" if cell.background is not None else "image" if cell.mesh is None else "mesh"
    parts = [f"{material.physics}, " + (f"{cell.known_dimension}D " if cell.known_dimension else "") + source]
    parts.append(f"phases {_listed(list(material.phases))}")
    parts += [f"defects {_listed(kind_names(material))}"] if material.defects else []
    return f"<{type(material).__name__}: {'; '.join(parts)}>"


@short_repr.register
def _of_result(result: Result) -> str:
    study, count = result.study, len(result.warnings)
    parts = [f"{study.physics}, {study.cell.dimension}D"]
    parts += [f"eta = {_listed([f'{eta:g}' for eta in study.eta])}"] if study.eta else []
    parts += ["unfinished"] * (not result.complete) + [f"{count} warning{'s' * (count > 1)}"] * bool(count)
    return f"<Result: {'; '.join(parts)}>"


@short_repr.register
def _of_sweep(sweep: Sweep) -> str:
    keys = f" over {printable(', '.join(sweep.sets[0]))}" if sweep else ""
    return f"<Sweep: {len(sweep):,} runs{keys}{'; unfinished' * (not sweep.complete)}>"


@short_repr.register
def _of_expansion(expansion: Expansion) -> str:
    where = f"at N = {expansion.N}" if expansion.N else "in the limit"
    return f"<Expansion of order {expansion.order}, {where}>"


@short_repr.register
def _of_monte_carlo(run: MonteCarlo) -> str:
    controls = ", with control variates" * (run.controlled is not None)
    return f"<MonteCarlo: {run.samples:,} samples at N = {run.N} and eta = {run.eta:g}{controls}>"


@short_repr.register
def _of_fields(fields: Fields) -> str:
    if isinstance(fields, ImageFields):
        size = f"{' x '.join(map(str, fields.shape))} voxels"
    else:
        size = f"{len(fields.elements):,} elements of degree {fields.degree}"
    return f"<Fields on {size}; loads {', '.join(fields.loads)}>"


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(printable(name)[:_LONGEST_NAME] for name in names[:_MOST_LISTED]) + f" and {more} more" * (
        more > 0
    )
