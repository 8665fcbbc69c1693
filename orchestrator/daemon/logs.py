"""Logs on standard error: readable on a terminal, one JSON object per line otherwise."""

import logging
import os
import sys
from contextlib import suppress

import structlog
from structlog.typing import EventDict, Processor

from orchestrator.engine import Outcome
from orchestrator.errors import visible
from orchestrator.protocol.narration import unserved_after

log: structlog.typing.FilteringBoundLogger = structlog.get_logger()


class _StandardError:
    def msg(self, message: str) -> None:
        with suppress(OSError):  # A full disk under the log must not stop the daemon.
            os.write(sys.stderr.fileno(), f"{message}\n".encode(errors="backslashreplace"))

    debug = info = warning = error = critical = msg


def _escape_values(_: object, __: str, entry: EventDict) -> EventDict:
    return {key: visible(v) if isinstance(v, str) else v for key, v in entry.items()}


def configure_logs(level: str, style: str = "auto") -> None:
    on_terminal = sys.stderr.isatty()
    stamps: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
    ]
    renderers: list[Processor]
    if style == "console" or (style == "auto" and on_terminal):
        plain = structlog.dev.plain_traceback  # Rich tracebacks would show local variables.
        renderers = [
            structlog.processors.format_exc_info,
            _escape_values,
            structlog.dev.ConsoleRenderer(
                colors=on_terminal, sort_keys=False, pad_event_to=12, exception_formatter=plain
            ),
        ]
    else:
        renderers = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    structlog.configure(
        processors=[*stamps, *renderers],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _StandardError(),
        cache_logger_on_first_use=True,
    )

    libraries = logging.StreamHandler()
    libraries.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[*stamps, structlog.stdlib.add_logger_name],
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, *renderers],
        )
    )
    logging.basicConfig(handlers=[libraries], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    # These libraries log every closed connection, which the daemon reports by itself.
    for chatty in "amqtt", "transitions":
        logging.getLogger(chatty).setLevel(logging.INFO if level == "debug" else logging.CRITICAL)


def log_outcome(outcome: Outcome) -> None:
    decision = outcome.decision
    unserved, clashes = unserved_after(decision), decision.get("warnings", ())
    failed = decision.get("failed_member")
    details = {
        "seq": decision["seq"],
        "event_id": decision["event_id"],
        "type": outcome.kind,
        "chain": outcome.subject or (failed["chain"] if failed else None),
        **(decision["reason"] or {}),
        **unserved,
        "dry_run": "plan" in decision or None,
        "warning": clashes[0]["message"] if clashes else None,
        "active_nodes": decision["active_nodes"],
    }
    write = log.warning if decision["status"] == "invalid" or unserved else log.info
    write(
        "repeated" if outcome.is_repeat else decision["status"],
        **{key: value for key, value in details.items() if value is not None},
    )
