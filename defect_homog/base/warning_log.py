"""Collects the warnings that any package logs, so that a run can store them with its result."""

import contextlib
import logging
from collections.abc import Iterator


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.messages:
            self.messages.append(message)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that receives each distinct warning, whatever the logger's level.

    The warnings are not printed: the caller is to show them, once. Messages of lower levels pass through as usual.
    """
    logger, collector = logging.getLogger("defect_homog"), _Collector()
    handlers, propagate, level, threshold = logger.handlers, logger.propagate, logger.level, logger.getEffectiveLevel()

    class PassThrough(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if threshold <= record.levelno < logging.WARNING:
                for handler in [*handlers, *(logging.root.handlers if propagate else ())]:
                    handler.handle(record)

    logger.handlers, logger.propagate = [collector, PassThrough()], False
    logger.setLevel(min(threshold, logging.WARNING))
    try:
        yield collector.messages
    finally:
        logger.handlers, logger.propagate = handlers, propagate
        logger.setLevel(level)
