"""Logging to standard error: readable on a terminal, one JSON object a line elsewhere."""

import logging
import os
import sys
from typing import Any

import msgspec
import structlog
from structlog.typing import Processor

from lifecycle.errors import LifecycleError

_encode = msgspec.json.Encoder(enc_hook=repr).encode


def configure_logging(default_level: str) -> None:
    name = (os.environ.get("LIFECYCLE_LOG_LEVEL") or default_level).upper()
    level = logging.getLevelNamesMapping().get(name)
    if level is None:
        raise LifecycleError("LIFECYCLE_LOG_LEVEL must be debug, info, warning or error")
    shared: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,  # plain, so no local variable is ever printed
    ]
    render: Processor = (
        structlog.dev.ConsoleRenderer(repr_native_str=True) if sys.stderr.isatty() else _as_json
    )
    structlog.configure(
        processors=[*shared, render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
        cache_logger_on_first_use=False,
    )
    libraries = logging.StreamHandler(sys.stderr)
    libraries.setFormatter(
        structlog.stdlib.ProcessorFormatter(processor=render, foreign_pre_chain=shared)
    )
    logging.basicConfig(handlers=[libraries], level=max(level, logging.WARNING), force=True)


def _as_json(_logger: object, _method: str, event: Any) -> str:
    return _encode(event).decode()
