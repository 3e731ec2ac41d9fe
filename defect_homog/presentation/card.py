"""A material card for Abaqus or CalculiX, with comments that say how far its numbers can be trusted."""

import re
import textwrap
from collections.abc import Sequence
from typing import cast, get_args

from defect_homog.base.errors import InputError
from defect_homog.base.version import __version__
from defect_homog.estimates import quantities
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.estimates.warnings import PART_NAMES
from defect_homog.physics.cards import Program
from defect_homog.presentation.rounding import error_text, worst
from defect_homog.presentation.table import WIDTH, printable
from defect_homog.results.run_data import RunData

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,79}")


def card_text(
    data: RunData, eta: float, tensor: TensorEstimate, name: str, program: str, warnings: Sequence[str]
) -> str:
    program = program.lower()
    if program not in get_args(Program.__value__):
        raise InputError(f"there is no card for '{program}'; choose calculix or abaqus")
    if not _NAME.fullmatch(name):
        raise InputError(f"the name '{name}' should be a letter and then at most 79 letters, digits, - or _")
    expansion = quantities.expansion_values(data, tensor)
    try:
        lines = data.physics.card(
            data.shown(tensor.value), None if expansion is None else expansion[0], cast(Program, program)
        )
    except ValueError as error:
        raise InputError("; ".join([f"at eta = {eta:g}, {error}", *warnings])) from None
    comments = [
        f"Written by defect-homog {__version__} for {program}, in the study's units and the cell's axes.",
        f"eta = {eta:g}. {_accuracy(data, tensor)}",
        *(f"WARNING: {warning}" for warning in warnings),
    ]
    return "\n".join([*map(_comment, comments), f"*MATERIAL, NAME={name}", *lines, ""])


def _accuracy(data: RunData, tensor: TensorEstimate) -> str:
    noun = data.physics.noun
    if tensor.not_estimated:
        parts = " and ".join(PART_NAMES[part] for part in tensor.not_estimated)
        return f"The error of the {noun} is UNKNOWN: that from {parts} is not estimated."
    return f"Each entry of the {noun} has an estimated error of at most {error_text(worst(data, tensor.error))}."


def _comment(text: str) -> str:
    """Short ASCII lines that each start as a comment does, whatever a user's names hold."""
    plain = printable(text).encode("ascii", "backslashreplace").decode()
    return textwrap.fill(plain, WIDTH, initial_indent="** ", subsequent_indent="**   ", break_on_hyphens=False)
