"""A material card for Abaqus or CalculiX, with comments that say how far its numbers can be trusted."""

import logging
import re
import textwrap
from collections.abc import Iterator, Sequence
from functools import partial
from typing import cast, get_args

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.errors import InputError
from defect_homog.base.version import __version__
from defect_homog.estimates import quantities
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.estimates.warnings import PART_NAMES
from defect_homog.physics.cards import Program
from defect_homog.physics.frames import LAMINA_AXES, is_section
from defect_homog.presentation.rounding import error_text, worst
from defect_homog.presentation.table import printable
from defect_homog.results.run_data import RunData
from defect_homog.study.content import rate_label

log = logging.getLogger(__name__)

#: Comments stay within the 132 characters that CalculiX reads of a line.
_LINE_LENGTH = 120
#: A coupling below this share of the terms that it couples is not worth a warning.
_NEGLIGIBLE = 1e-3
_COMMENT = "** "
_MATERIAL_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,79}")


def card_text(
    data: RunData,
    eta: float,
    tensor: TensorEstimate,
    warnings: Sequence[str],
    *,
    name: str,
    program: str | None,
    engineering: bool,
) -> str:
    """The card of `tensor`. `program` defaults to CalculiX, with a warning if the card for Abaqus would differ."""
    chosen = (program or "calculix").lower()
    if chosen not in get_args(Program.__value__):
        raise InputError(f"there is no card for '{program}'; choose calculix or abaqus")
    if not _MATERIAL_NAME.fullmatch(name):
        raise InputError(f"the name '{name}' should be a letter and then at most 79 letters, digits, - or _")
    thermal = quantities.expansion_values(data, tensor)
    moduli, alpha = data.in_frame(tensor.value), None if thermal is None else thermal[0]
    lines_for = partial(data.physics.card, moduli, alpha, engineering=engineering)
    try:
        lines = lines_for(cast(Program, chosen))
    except ValueError as error:
        raise InputError("\n  ".join([f"at eta = {eta:g}, {error}", *warnings])) from None
    if program is None and lines != lines_for("abaqus"):
        warnings = [*warnings, "this card is for CalculiX, and Abaqus may misread it; for that, add --for abaqus"]
    # The comments of a physics say which numbers are placeholders, and must not go unread.
    warnings = [*warnings, *(line.removeprefix(_COMMENT) for line in lines if line.startswith(_COMMENT))]
    lines = [line for line in lines if not line.startswith(_COMMENT)]
    if engineering and (lost := ", ".join(_lost_couplings(data, tensor, alpha))):
        warnings = [
            *warnings,
            f"the material is not orthotropic in these axes, and engineering constants leave out {lost}; "
            "to keep every coupling, write the card without --engineering",
        ]
    for warning in warnings:
        log.warning("%s", warning)
    study = data.study
    label = rate_label(study, eta) or "no defects" * bool(study.defects and not eta)
    units = f"with the {data.physics.noun} in {study.unit}" if study.unit else "in the study's units"
    comments = [
        *filter(None, [study.title]),
        f"Written by defect-homog {__version__} for {chosen}, {units}.",
        _axes_sentence(data),
        f"eta = {eta:g}{f' ({label})' * bool(label)}. {_error_sentence(data, tensor)}",
        *(f"WARNING: {warning}" for warning in warnings),
    ]
    return "\n".join([*map(_comment, comments), f"*MATERIAL, NAME={name}", *lines, ""])


def _axes_sentence(data: RunData) -> str:
    if data.study.frame:
        return f"The axes are the lamina's: {LAMINA_AXES}."
    has_fibres = is_section(data.physics, data.mesh.dimension)
    return "The axes are the cell's: 1 = x, 2 = y, 3 = z" + " (along the fibres)" * has_fibres + "."


def _lost_couplings(data: RunData, tensor: TensorEstimate, alpha: Floats | None) -> Iterator[str]:
    """Each coupling that an orthotropic material lacks and that exceeds its error, as its name and value."""
    kept = data.physics.orthotropic_entries(data.mesh.dimension)
    for one in (*quantities.distinct_entries(data), *quantities.constants(data)):
        if one.is_coupling and not (one.place and kept[one.place]):
            value, error = one.read(tensor)
            size = tensor.scale[one.place] if one.place else np.abs(0 if alpha is None else alpha).max()
            if abs(value) > max(error, _NEGLIGIBLE * size):
                yield f"{one.name} = {value:.3g}"


def _error_sentence(data: RunData, tensor: TensorEstimate) -> str:
    noun = data.physics.noun
    if tensor.not_estimated:
        parts = " and ".join(PART_NAMES[part] for part in tensor.not_estimated)
        return f"The error of the {noun} is UNKNOWN: that from {parts} is not estimated."
    return f"Each entry of the {noun} has an estimated error of at most {error_text(worst(data, tensor.error))}."


def _comment(text: str) -> str:
    """The text as comment lines of the card. They are short and ASCII, so that no user's name can break the format."""
    plain = printable(text).encode("ascii", "backslashreplace").decode()
    return textwrap.fill(
        plain, _LINE_LENGTH, initial_indent=_COMMENT, subsequent_indent="**   ", break_on_hyphens=False
    )
