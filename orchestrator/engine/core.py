"""The one engine behind the daemon, replay and the Python interface.

It does no I/O and reads no clock: the same messages give the same decisions anywhere.
Every message gets exactly one decision, and one that is not `accepted` changes nothing.
"""

from collections.abc import Sequence
from typing import assert_never

from orchestrator.engine import chain_events, consolidate_event, network_events
from orchestrator.engine.consolidate_event import Move, Restraint
from orchestrator.engine.names import chain_of
from orchestrator.engine.outcome import Checkpoint, Outcome
from orchestrator.engine.receipts import Receipt, Receipts
from orchestrator.errors import quote
from orchestrator.model import Catalogue, Network, State, Topology
from orchestrator.placing import ChainChange, Transaction, resized_instances
from orchestrator.policies import Policy
from orchestrator.protocol import events, parsing
from orchestrator.protocol.decisions import (
    Decision,
    Extras,
    Reason,
    Status,
    chain_entry,
    encode,
    instance_entry,
)
from orchestrator.protocol.parsing import InvalidEventError
from orchestrator.rules import Obstacle
from orchestrator.upkeep.faults import change_network
from orchestrator.upkeep.retry import retry_some


class Engine:
    def __init__(
        self,
        start: Checkpoint,
        catalogue: Catalogue,
        policy: Policy,
        restraint: Restraint | None = None,
    ) -> None:
        self.state = State(start.network, start.chains)
        self.catalogue = catalogue
        self.seq = start.seq
        self.time = start.time
        self._policy = policy
        self._restraint = restraint or Restraint()
        self._moves = start.moves
        self._receipts = Receipts(start.receipts)

    def handle(self, message: bytes | parsing.Fields, now: float | None = None) -> Outcome:
        """Decide one message, decoded or not. Without a time it gets `now`, or else the last."""
        self.time = self.time if now is None else now
        try:
            fields = parsing.decode(message) if isinstance(message, bytes) else message
        except InvalidEventError as error:
            return self._invalid(None, error)
        event_id = parsing.event_id_of(fields)
        if event_id is None:
            outcome = self._decide(fields, None)
        elif (receipt := self._receipts.find(event_id)) is not None:
            outcome = self._answer_again(fields, event_id, receipt)
        else:
            outcome = self._decide(fields, event_id)
            outcome.fingerprint = parsing.fingerprint(fields)
            self._receipts.add(event_id, outcome.fingerprint, outcome.encoded)
        outcome.kind = parsing.type_of(fields)
        return outcome

    def reload(
        self, topology: Topology, catalogue: Catalogue, now: float | None = None
    ) -> Outcome | None:
        """Put edited files in force. A changed topology gets a decision, as an event would."""
        self.catalogue = catalogue
        self.time = self.time if now is None else now
        old = self.state.network
        if topology == old.topology:
            return None
        new = Network(topology, network_events.after_reload(old, topology), old)
        transaction = Transaction(self.state)
        change_network(transaction, self._policy, new, self.seq)
        transaction.settle()
        outcome = self._conclude(None, "accepted", None, transaction.changes())
        outcome.kind, outcome.networks = events.RELOAD, (old, new)
        return outcome

    def _answer_again(self, fields: parsing.Fields, event_id: str, receipt: Receipt) -> Outcome:
        first = Outcome.repeating(receipt.decision)
        if receipt.fingerprint == parsing.fingerprint(fields):
            return first
        seq = first.decision["seq"]
        message = f"event_id: {quote(event_id)} belongs to another event, seq {seq}"
        return self._invalid(event_id, InvalidEventError("event_id_reused", message))

    def _decide(self, fields: parsing.Fields, event_id: str | None) -> Outcome:
        transaction, network, moves = Transaction(self.state), self.state.network, self._moves
        extras, event = Extras(), None
        try:
            event = parsing.parse(fields)
            self.time = self.time if event.time is None else event.time
            obstacle = self._apply(transaction, event, extras)
        except InvalidEventError as error:
            outcome = self._invalid(event_id, error)
            outcome.event = event
            return outcome
        if obstacle is None:
            transaction.settle()
            outcome = self._conclude(event_id, "accepted", None, transaction.changes(), extras)
        else:
            transaction.roll_back()
            reason = Reason(code=obstacle.code, message=str(obstacle))
            outcome = self._conclude(event_id, "rejected", reason)
        outcome.event = event
        if self._moves is not moves:
            outcome.moves = self._moves
        if self.state.network is not network:
            outcome.networks = network, self.state.network
        return outcome

    def _apply(
        self, transaction: Transaction, event: events.Event, extras: Extras
    ) -> Obstacle | None:
        network, policy, turn = self.state.network, self._policy, self.seq
        match event:
            case events.Arrival():
                chain = chain_of(event, network.topology, self.catalogue)
                return chain_events.arrive(transaction, policy, chain, turn)
            case events.Departure():
                return chain_events.depart(transaction, policy, event.chain, turn)
            case events.Resize():
                return chain_events.resize(transaction, policy, event.chain, event.users, turn)
            case events.NodeEvent() | events.LinkEvent() | events.LinkUpdate():
                conditions = network_events.after_event(network, event)
                if conditions != network.conditions:
                    change_network(
                        transaction, policy, Network(network.topology, conditions, network), turn
                    )
                if event.type == "node_drain":
                    extras["remaining"] = sorted(self.state.residents[event.node])
                return None
            case events.Consolidate():
                extras.update(self._consolidate(transaction, event))
                return None
        assert_never(event)

    def _consolidate(self, transaction: Transaction, event: events.Consolidate) -> Extras:
        plan = consolidate_event.plan(transaction, event, self._restraint, self._moves, self.time)
        if event.dry_run:
            transaction.roll_back()
            return Extras(plan=plan)
        if plan["chains"]:
            moves = [Move(self.time, entry["chain"]) for entry in plan["chains"]]
            self._moves = self._restraint.remember([*self._moves, *moves], self.time)
            retry_some(transaction, self._policy, self.seq)
        return Extras(
            freed_nodes=[node for node in plan["freed_nodes"] if node not in self.state.active]
        )

    def _invalid(self, event_id: str | None, error: InvalidEventError) -> Outcome:
        return self._conclude(event_id, "invalid", Reason(code=error.code, message=str(error)))

    def _conclude(
        self,
        event_id: str | None,
        status: Status,
        reason: Reason | None,
        changes: Sequence[ChainChange] = (),
        extras: Extras | None = None,
    ) -> Outcome:
        state = self.state
        self.seq += 1
        decision = Decision(
            seq=self.seq,
            event_id=event_id,
            status=status,
            reason=reason,
            chains=[
                chain_entry(state, change.name, change.after)
                for change in changes
                if change.needs_action
            ],
            instances=[instance_entry(state, *each) for each in resized_instances(changes)],
            active_nodes=len(state.active),
        )
        if extras:
            decision = {**decision, **extras}
        return Outcome(decision, encode(decision), self.time, changes)
