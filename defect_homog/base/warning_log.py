"""Any layer warns through `logging`. A run collects those warnings, so that they are stored with its result."""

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
    """Warnings are held back meanwhile, whatever the logger's level: whoever shows the result shows them, once."""
    logger, collector = logging.getLogger("defect_homog"), _Collector()
    handlers, propagate, level, shown = logger.handlers, logger.propagate, logger.level, logger.getEffectiveLevel()

    class Others(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if shown <= record.levelno < logging.WARNING:
                for handler in [*handlers, *(logging.root.handlers if propagate else ())]:
                    handler.handle(record)

    logger.handlers, logger.propagate = [collector, Others()], False
    logger.setLevel(min(shown, logging.WARNING))
    try:
        yield collector.messages
    finally:
        logger.handlers, logger.propagate = handlers, propagate
        logger.setLevel(level)
