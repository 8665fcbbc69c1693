"""An engine that follows the journal, so that taking over costs only what is not yet read."""

import gc

from orchestrator.daemon.logs import log
from orchestrator.engine import Engine, Setup
from orchestrator.store.journal import Journal


class Follower:
    def __init__(self, journal: Journal, setup: Setup) -> None:
        self._journal = journal
        self._setup = setup
        self._engine: Engine | None = None

    def follow(self) -> None:
        """While another daemon leads. One of an older release can only be read when it is gone."""
        if self._engine:
            self.caught_up()
        elif self._journal.is_up_to_date():
            log.info("following", seq=self.caught_up().seq)

    def caught_up(self) -> Engine:
        engine, self._engine = self._engine, None
        if engine and (sequel := self._journal.sequel(engine.seq, engine.state.network)):
            engine.catch_up(sequel)
        else:
            del engine
            engine = self._load()
        self._engine = engine
        return engine

    def _load(self) -> Engine:
        gc.disable()  # Recovery makes a million objects, and no garbage to look for among them.
        try:
            return Engine(self._journal.checkpoint(), self._setup)
        finally:
            gc.freeze()
            gc.unfreeze()  # They are now in the oldest generation, which is seldom searched.
            gc.enable()
