"""One JSON object per line, on standard error. No token, code or reading is ever logged."""

import json
import logging
import threading
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from datetime import UTC, datetime

log = logging.getLogger("peerwatt.gateway")
# Where a server has several communities, each line names its own.
community: ContextVar[str | None] = ContextVar("community", default=None)


def start_thread(name: str, target: Callable[..., object], *arguments: object) -> threading.Thread:
    """Start a background thread whose log lines name the same community as the caller's."""
    thread = threading.Thread(target=copy_context().run, args=(target, *arguments), name=name, daemon=True)
    thread.start()
    return thread


class JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage().strip(),
            **({"community": name} if (name := community.get()) else {}),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


def log_as_json() -> None:
    """Send the gateway's log, and uvicorn's warnings, to standard error as JSON lines."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLines())
    for logger, level in ((log, logging.INFO), (logging.getLogger("uvicorn"), logging.WARNING)):
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(level)
