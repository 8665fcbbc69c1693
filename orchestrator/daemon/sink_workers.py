"""Feeds each sink from the journal, on a thread and a connection of its own.

Nothing is queued for a sink and nothing waits for it, so a slow or dead one costs the daemon
neither time nor memory.
"""

import json
import threading
from collections.abc import Mapping

from orchestrator.backoff import back_off
from orchestrator.daemon.logs import log
from orchestrator.errors import SfcdError, quote, redacted
from orchestrator.model import State
from orchestrator.protocol.decisions import snapshot_of
from orchestrator.registry import named
from orchestrator.settings.daemon import Settings
from orchestrator.sinks import Sink
from orchestrator.store import open_journal
from orchestrator.store.journal import Journal

_PAGE = 100
_TOO_FAR_BEHIND = 10_000  # decisions; a sink that lags by more gets a snapshot instead


def make_sinks(settings: Settings) -> dict[str, Sink]:
    sinks = {}
    for name, options in settings.sinks.items():
        factory = named("sink", name)
        try:
            sinks[name] = factory(options)
        except Exception as error:
            raise SfcdError(f"the sink {quote(name)}: {error}") from None
    return sinks


class SinkWorker:
    """Gives one sink each stored decision in order, for as long as this daemon leads."""

    def __init__(
        self, name: str, sink: Sink, settings: Settings, cursors: Mapping[str, int], stored: int
    ) -> None:
        self.name = name
        self.cursor = cursors.get(name, 0)
        """The last seq that the sink has taken."""
        self.errors = 0
        self.is_new = name not in cursors and stored > 0
        """True until a sink that was added to an old journal has had its first snapshot."""
        self._sink = sink
        self._settings = settings
        self._stored = stored
        self._news = threading.Event()
        self._stopped = threading.Event()
        # A daemon thread, since a hung sink must not keep the process from ending.
        threading.Thread(target=self._run, name=f"sink {name}", daemon=True).start()

    @property
    def lag(self) -> int:
        return max(self._stored - self.cursor, 0)

    def catch_up_to(self, seq: int) -> None:
        """Tell the worker that the journal now has the decisions up to `seq`."""
        self._stored = seq
        self._news.set()

    def stop(self) -> None:
        self._stopped.set()
        self._news.set()

    def _run(self) -> None:
        delays = back_off(longest=30)
        while not self._stopped.is_set():
            started_at = self.cursor
            try:
                with open_journal(
                    self._settings.state, self._settings.prefix, read_only=True
                ) as journal:
                    self._feed(journal)
            except (Exception, SystemExit) as error:
                self.errors += 1
                delays = delays if self.cursor == started_at else back_off(longest=30)
                delay, cause = round(next(delays), 2), redacted(f"{type(error).__name__}: {error}")
                log.warning("sink failed", sink=self.name, cause=cause, lag=self.lag, retry_s=delay)
                self._stopped.wait(delay)

    def _feed(self, journal: Journal) -> None:
        while not self._stopped.is_set():
            self._news.clear()
            if not self.lag:
                self._news.wait()
                continue
            too_far = self.is_new or self.lag > _TOO_FAR_BEHIND
            page = None if too_far else journal.decisions_after(self.cursor, _PAGE)
            if page is None:
                present = journal.present()
                self._sink.resync(snapshot_of(State(present.network, present.chains), present.seq))
                self.cursor, self.is_new = present.seq, False
            for encoded in page or ():
                if not self._stopped.is_set():
                    self._sink.send(json.loads(encoded))
                    self.cursor += 1
