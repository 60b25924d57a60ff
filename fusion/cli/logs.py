"""Log lines on standard error, as text or as JSON."""

import json
import logging
import sys
from contextlib import suppress
from datetime import UTC, datetime
from enum import StrEnum

log = logging.getLogger("fusion")


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class _TextHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        # A key or a topic could otherwise write lines, or escape codes, of its own.
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
        with suppress(OSError):
            print(f"warning: {text}" if record.levelno > logging.INFO else text, file=sys.stderr)


class _JsonHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["exception"] = logging.Formatter().formatException(record.exc_info)
        with suppress(OSError):
            print(json.dumps(line), file=sys.stderr)


def start_logging() -> None:
    log.handlers = [] if logs_are_json() else [_TextHandler()]
    log.setLevel(logging.INFO)


def use_json() -> None:
    """For the libraries' logs, Python's warnings and a crash too."""
    logging.root.handlers = [_JsonHandler()]
    logging.captureWarnings(True)
    sys.excepthook = lambda *failure: log.critical("%r", failure[1], exc_info=failure)


def logs_are_json() -> bool:
    return any(isinstance(handler, _JsonHandler) for handler in logging.root.handlers)


def tell_error(error: Exception) -> None:
    if logs_are_json():
        for problem in getattr(error, "problems", [error]):
            log.error("%s", problem)
    else:
        print(error, file=sys.stderr)
