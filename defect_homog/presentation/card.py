"""A material card for Abaqus or CalculiX, with comments that say how far its numbers can be trusted."""

import logging
import re
import textwrap
from collections.abc import Sequence
from functools import partial
from typing import cast, get_args

from defect_homog.base.errors import InputError
from defect_homog.base.version import __version__
from defect_homog.estimates import quantities
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.estimates.warnings import PART_NAMES
from defect_homog.physics.cards import Program
from defect_homog.presentation.rounding import error_text, worst
from defect_homog.presentation.table import printable
from defect_homog.results.run_data import RunData

log = logging.getLogger(__name__)

#: Comments stay within the 132 characters that CalculiX reads of a line.
_LINE_LENGTH = 120
_MATERIAL_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,79}")


def card_text(
    data: RunData, eta: float, tensor: TensorEstimate, name: str, program: str | None, warnings: Sequence[str]
) -> str:
    """The card of `tensor`. `program` defaults to CalculiX, with a warning if the card for Abaqus would differ."""
    chosen = (program or "calculix").lower()
    if chosen not in get_args(Program.__value__):
        raise InputError(f"there is no card for '{program}'; choose calculix or abaqus")
    if not _MATERIAL_NAME.fullmatch(name):
        raise InputError(f"the name '{name}' should be a letter and then at most 79 letters, digits, - or _")
    thermal = quantities.expansion_values(data, tensor)
    lines_for = partial(data.physics.card, data.shown(tensor.value), None if thermal is None else thermal[0])
    try:
        lines = lines_for(cast(Program, chosen))
    except ValueError as error:
        raise InputError("\n  ".join([f"at eta = {eta:g}, {error}", *warnings])) from None
    if program is None and lines != lines_for("abaqus"):
        warnings = [*warnings, "this card is for CalculiX, and Abaqus would misread it; for that, add --for abaqus"]
    for warning in warnings:
        log.warning("%s", warning)
    comments = [
        f"Written by defect-homog {__version__} for {chosen}, in the study's units and the cell's axes.",
        f"eta = {eta:g}. {_error_sentence(data, tensor)}",
        *(f"WARNING: {warning}" for warning in warnings),
    ]
    return "\n".join([*map(_comment, comments), f"*MATERIAL, NAME={name}", *lines, ""])


def _error_sentence(data: RunData, tensor: TensorEstimate) -> str:
    noun = data.physics.noun
    if tensor.not_estimated:
        parts = " and ".join(PART_NAMES[part] for part in tensor.not_estimated)
        return f"The error of the {noun} is UNKNOWN: that from {parts} is not estimated."
    return f"Each entry of the {noun} has an estimated error of at most {error_text(worst(data, tensor.error))}."


def _comment(text: str) -> str:
    """The text as comment lines of the card. They are short and ASCII, so that no user's name can break the format."""
    plain = printable(text).encode("ascii", "backslashreplace").decode()
    return textwrap.fill(plain, _LINE_LENGTH, initial_indent="** ", subsequent_indent="**   ", break_on_hyphens=False)
