"""The package's exceptions: bad input, and a failed computation."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The study, a file or an argument is wrong. Nothing was computed; the command exits with 2.

    Example:
        >>> dh.read_study("inclusions", {"mesh.degre": 2})
        Traceback (most recent call last):
        defect_homog.base.errors.InputError: inclusions: mesh.degre: unknown key; did you mean 'degree'?
    """


class ComputationError(RuntimeError):
    """A solve missed its tolerance, or results could not be saved. The command exits with 1."""


class NotSaved(ComputationError):
    """A result could not be written. The computation itself may be sound."""


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put the key or file at fault in front of any InputError raised within."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{subject}: {error}") from None
