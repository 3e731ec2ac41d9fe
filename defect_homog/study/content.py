"""A study's `content`: overall volume fractions of one phase, which stand for the defect rates that give them."""

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.base.warning_log import collected_warnings
from defect_homog.material.composite import kind_weights, mean_by_kind, phase_index
from defect_homog.meshing.build import build_mesh
from defect_homog.meshing.packed import exact_phase_volumes
from defect_homog.meshing.settings import MAX_DEGREE, Mesh
from defect_homog.study.schema import Study

#: By dimension, the mesh on which the volumes of shapes are measured. Its few elements follow curved surfaces closely.
_MEASURING_MESH = {d: Mesh(resolution=n, degree=MAX_DEGREE) for d, n in ((1, 1), (2, 8), (3, 3))}
#: Volume fractions that differ by less than this are taken to be equal.
_SAME_FRACTION = 1e-6
#: A rate is rounded to the digits that the output shows, so that it can be typed, and is the same on every machine.
_DIGITS = 6


def with_rates(study: Study) -> Study:
    """The study with `eta` set to the rates that give its `content`, in the same order; unchanged if it has none.

    The overall fraction of a phase is linear in eta, between that of the reference cell and the mean of the defects'.
    """
    if not study.content:
        return study
    ((phase, contents),) = study.content.items()
    without, within = _fractions(study, phase)
    if abs(within - without) < _SAME_FRACTION:
        raise InputError(
            f"content.{phase}: is {_percent(without)} at every defect rate, since the defects do not change the amount "
            "of this phase; give the rate as `eta` instead"
        )
    etas = []
    for content in contents:
        eta = (content - without) / (within - without)
        eta = 0.0 if abs(content - without) < _SAME_FRACTION else 1.0 if abs(content - within) < _SAME_FRACTION else eta
        if not 0 <= eta <= 1:
            raise InputError(
                f"content.{phase}: no defect rate gives {content:g}. The fraction is {without:.4g} without defects, "
                f"and {within:.4g} if every cell is a defect; ask for a value between these, or make the defects larger"
            )
        etas.append(float(f"{eta:.{_DIGITS}g}"))
    if study.eta and (len(study.eta) != len(etas) or not np.allclose(study.eta, etas, rtol=1e-4)):
        raise InputError("content: stands in place of `eta`, and gives other rates; remove one of the two")
    return study.model_copy(update={"eta": study.eta or tuple(etas)})


def _fractions(study: Study, phase: str) -> tuple[float, float]:
    """The phase's share of the reference cell, and its mean share of a defect."""
    has_shapes = study.cell.background is not None
    settings = _MEASURING_MESH[study.cell.known_dimension or 1] if has_shapes else study.mesh
    with collected_warnings():  # discarded, since the run meshes the cell again
        volumes = exact_phase_volumes(study) if study.packing else build_mesh(study, settings).phase_volumes
    by_kind = mean_by_kind(study, volumes)[:, phase_index(study, phase)]
    return float(by_kind[0]), float(kind_weights(study) @ by_kind[1:])


def content_at(study: Study, eta: float) -> float | None:
    """The study's `content` that this rate stands for, if there is one."""
    return dict(zip(study.eta, next(iter(study.content.values()), ()), strict=False)).get(eta)


def rate_label(study: Study, eta: float) -> str | None:
    """The content that this rate stands for, as in "2 % void"; or None."""
    content = content_at(study, eta)
    return None if content is None else f"{_percent(content)} {next(iter(study.content))}"


def rate_of(study: Study, content: float) -> float:
    """The rate that one of the study's contents stands for."""
    for eta in study.eta:
        if content_at(study, eta) == content:
            return eta
    known = ", ".join(f"{one:g}" for contents in study.content.values() for one in contents)
    advice = f"choose from {known}, or add it to the study's `content`" if known else "it has no `content`, so give eta"
    raise InputError(f"the study does not ask for the content {content:g}; {advice}")


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.4g} %"
