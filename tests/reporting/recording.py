"""A daemon's engine, store and recorder, with a clock that the test sets."""

import json
import math
from contextlib import ExitStack

from orchestrator.daemon.web.change_log import encoded_page
from orchestrator.engine import Engine
from orchestrator.model import Configuration
from orchestrator.reporting.recorder import Recorder
from orchestrator.reporting.report import Period, report_of
from orchestrator.settings.engine import EngineSettings
from orchestrator.store import change_log, open_journal
from orchestrator.store.journal import Entry
from tests.support.networks import CATALOGUE, topology_of

START = 1_800_000_000


class Recording:
    def __init__(self, state, network, days=400, start=START, **settings):
        self._state, self._days, self._setup = str(state), days, EngineSettings(**settings).setup()
        self._files, self._opened = Configuration(topology_of(network), CATALOGUE), ExitStack()
        self.now = start
        self.restart(0)

    def restart(self, seconds_down):
        self.close()
        self.now += seconds_down
        self.journal = self._opened.enter_context(open_journal(self._state, "sfc", history=5))
        assert self.journal.db.lead()
        self.engine = Engine(self.journal.recover(self._files), self._setup)
        end = change_log.end_of(self.journal)
        self.recorder = Recorder(self.engine, end, {}, self._days, self.now)
        self.send()

    def send(self, *events):
        """Decide the events in one commit, and return their decisions."""
        payloads = [json.dumps(event).encode() for event in events]
        entries = [Entry(p, self.engine.handle(p, self.now), None, self.now) for p in payloads]
        update = self.recorder.update_for(entries, self.now)
        self.journal.append(entries, self.engine.seq, log=update)
        return [entry.outcome.decision for entry in entries]

    def wait(self, seconds):
        """Let time pass, with the commits of an idle daemon."""
        for step in [5] * (seconds // 5) + [seconds % 5]:
            self.now += step
            self.send()

    def report(self, since=0, until=math.inf, tenant=None):
        def pages(start=None):
            while True:
                present = self.recorder.present(self.now)
                yield (page := json.loads(encoded_page(self.journal, since, until, start, present)))
                if (start := page["next"]) is None:
                    return

        return json.loads(json.dumps(report_of(Period(pages(), since, until), tenant)))

    def size(self):
        """The rows and bytes of the log."""
        with self.journal.db.transaction(write=False):
            return self.journal.db.execute("SELECT count(*), sum(length(value)) FROM change_log")[0]

    def close(self):
        self._opened.close()
