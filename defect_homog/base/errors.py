"""The two ways in which a run fails."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The study, a file or an argument is wrong. Nothing was computed; the command exits with 2."""


class ComputationError(RuntimeError):
    """A solve missed its tolerance, or results could not be saved. The command exits with 1."""


class NotSaved(ComputationError):
    """The failure is the disk's, and says nothing of the computation."""


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put the key or file at fault in front of any InputError raised within."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{subject}: {error}") from None
