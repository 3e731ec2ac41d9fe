"""Round numbers for display: an error keeps one or two digits, and its value ends at the same decimal place."""

import math
from decimal import ROUND_CEILING, Context, Decimal

from defect_homog.base.arrays import Floats
from defect_homog.estimates.quantities import Quantity
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.results.run_data import RunData

PLUS_MINUS = " +/- "
NOT_ESTIMATED = "not estimated"
#: Where a part of the error is unknown, a value is rounded as if its relative error were at least this.
_UNKNOWN_ERROR_PRECISION = 1e-3
#: No value is shown with a finer relative precision than this.
_ROUNDING_NOISE = 1e-14
#: A value below this share of its error is rounding noise around 0.
_NEGLIGIBLE = 1e-6
#: Numbers with these decimal exponents are written without scientific notation.
_PLAIN_EXPONENTS = range(-4, 6)
#: A value whose error keeps only one digit still has this many.
_FEWEST_DIGITS = 3


def _two_digits(error: float) -> Decimal:
    """The error with two significant digits, rounded up so that it remains a bound."""
    rounded = Context(prec=2, rounding=ROUND_CEILING).create_decimal(f"{error:.9e}")
    return rounded.quantize(Decimal(1).scaleb(rounded.adjusted() - 1))


def error_text(error: float) -> str:
    if not error or not math.isfinite(error):
        return f"{error:g}"
    rounded = _two_digits(error)
    return f"{rounded:f}" if rounded.adjusted() in _PLAIN_EXPONENTS else f"{float(rounded):.1e}"


def value_text(value: float, error: float) -> str:
    if not math.isfinite(value):
        return "-"
    if not value or not math.isfinite(error):
        return f"{value:z.2g}"
    place = _two_digits(max(error, _ROUNDING_NOISE * abs(value))).adjusted() - 1
    rounded = Decimal(value).quantize(Decimal(1).scaleb(place))
    if not rounded:
        return "0"
    if rounded.adjusted() in _PLAIN_EXPONENTS:
        return f"{rounded:f}"
    return f"{float(rounded):.{rounded.adjusted() - place}e}"


def worst(data: RunData, errors: Floats) -> float:
    """The largest error of any entry of the tensor, leaving out those of the temperature's load."""
    return float(data.shown(errors).max())


def precision(quantity: Quantity, tensor: TensorEstimate) -> float:
    """The error that sets how many digits of this quantity are shown."""
    value, error = quantity.read(tensor)
    if not tensor.not_estimated:
        return error
    size = abs(tensor.value).diagonal() ** 0.5
    return max(error, _UNKNOWN_ERROR_PRECISION * (size[list(quantity.place)].prod() if quantity.place else abs(value)))


def quantity_text(quantity: Quantity, tensor: TensorEstimate, value: float) -> str:
    """A value of this quantity, rounded to its error in `tensor`.

    A value that is smaller than its error keeps two digits, so that it does not read as 0. Couplings are the exception,
    since symmetry often does make them 0.
    """
    error = precision(quantity, tensor)
    is_uncertain = not quantity.is_coupling and _NEGLIGIBLE * error < abs(value) < error
    return value_text(value, abs(value) if is_uncertain else error)


def bound_text(error: float, tensor: TensorEstimate) -> str:
    """An error as text: ">0.01" if a part of it is unknown, and "?" if only the solver's part is known."""
    return _qualified(error_text(error), tensor)


def _qualified(error: str, tensor: TensorEstimate) -> str:
    if not tensor.not_estimated:
        return error
    return "?" if tensor.parts.keys() <= {"solver"} else f">{error}"


def stated(quantity: Quantity, tensor: TensorEstimate) -> str:
    """A quantity with its error, as in "25.563 +/- 0.012"."""
    value, error = quantity.read(tensor)
    if not math.isfinite(value):
        return "-"
    return quantity_text(quantity, tensor, value) + PLUS_MINUS + bound_text(error, tensor)


def brief(quantity: Quantity, tensor: TensorEstimate, accuracy: float, power: int = 0) -> str:
    """A quantity over 10^power with its error, in few digits, as in "139.36 +/- 0.02".

    The value ends at the first digit of its error, or one digit beyond the relative `accuracy` if that comes first.
    """
    value, error, least = (number / 10.0**power for number in (*quantity.read(tensor), precision(quantity, tensor)))
    if not math.isfinite(value):
        return "-"
    if not least < abs(value):  # the error leaves no digit
        shown = float(quantity_text(quantity, tensor, quantity.read(tensor)[0])) / 10.0**power
        return f"{shown:z.2g}{PLUS_MINUS}{bound_text(error, tensor)}"
    text, bound = brief_texts(value, error, max(least, max(accuracy / 10, _ROUNDING_NOISE) * abs(value)))
    return text + PLUS_MINUS + _qualified(bound, tensor)


def brief_texts(value: float, error: float, least: float) -> tuple[str, str]:
    """A value and its error, both ending at the first digit of `least`, which is positive. The error is rounded up."""
    place = _two_digits(least).adjusted()
    place -= Decimal(value).adjusted() - place + 1 < _FEWEST_DIGITS
    step = Decimal(1).scaleb(place)
    bound = max(Decimal(f"{error:.9e}").quantize(step, ROUND_CEILING), step)
    if Decimal(max(abs(value), least)).adjusted() not in _PLAIN_EXPONENTS:
        return value_text(value, float(10 * step)), error_text(float(bound))
    return f"{Decimal(value).quantize(step):zf}", f"{bound:f}"


def percent_text(share: float, error: float) -> str:
    """A signed change in per cent. It ends at the first digit of its error, or else at its own third digit."""
    if not math.isfinite(share + error):
        return "-"
    decimals = max(0, -Decimal(max(100 * error, abs(share), _NEGLIGIBLE)).adjusted())
    text = f"{100 * share:+.{decimals}f}"
    return f"{text if float(text) else text[1:]} %"
