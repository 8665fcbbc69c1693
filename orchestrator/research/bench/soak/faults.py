"""The faults that a soak injects. Each function returns once its fault is over."""

import asyncio
import json
import resource
from collections.abc import Awaitable, Callable, Mapping
from operator import attrgetter

from orchestrator.errors import SfcdError
from orchestrator.formats.topology import load_topology
from orchestrator.protocol.decisions import encode
from orchestrator.protocol.topics import Topics
from orchestrator.research.bench.soak import odd_messages as odd
from orchestrator.research.bench.soak.hasty import HastySender
from orchestrator.research.bench.soak.rigs import NETWORK, PACKET_LIMIT
from orchestrator.research.bench.soak.trial import Trial
from orchestrator.transport.mqtt import Connection, Publication

Injector = Callable[[Trial], Awaitable[None]]

# How long a process is frozen, from and to, in seconds. The lease on PostgreSQL is 4 s.
BRIEF = 0.05, 0.5
WITHIN_LEASE = 1.0, 3.0
PAST_LEASE = 4.5, 7.0
_CROWD = 400  # chains; a decision that lists so many is over the packet limit
_ODD_MESSAGES = 50  # of each sort

_VICTIMS = {
    "daemon": attrgetter("leader"),
    "broker": attrgetter("rig.broker"),
    "primary": attrgetter("rig.primary"),
    "replica": attrgetter("rig.replica"),
}


def kill(victim: str) -> Injector:
    async def inflict(trial: Trial) -> None:
        await trial.get_busy()
        trial.rig.raise_if_dead()
        _VICTIMS[victim](trial).restart()

    return inflict


def freeze(victim: str, *spans: tuple[float, float]) -> Injector:
    async def inflict(trial: Trial) -> None:
        await trial.get_busy()
        with _VICTIMS[victim](trial).frozen():
            await trial.hold(trial.rng.choice(spans))

    return inflict


async def depose(trial: Trial) -> None:
    """Freeze the leader until the standby has answered the waiting events, and then wake it."""
    await trial.get_busy()
    with trial.leader.frozen():
        await trial.see_progress()


async def terminate(trial: Trial) -> None:
    await trial.get_busy()
    if code := await trial.terminate_leader():
        raise SfcdError(f"the daemon answered SIGTERM with exit code {code}")
    trial.leader.start()


def terminate_without(victim: str) -> Injector:
    async def inflict(trial: Trial) -> None:
        await trial.get_busy()
        with _VICTIMS[victim](trial).frozen():
            await trial.hold(BRIEF)
            await trial.terminate_leader()
        trial.leader.start()

    return inflict


async def backlog(trial: Trial) -> None:
    """The daemon is killed well into a burst, and stays dead until the broker has all the rest.

    Mosquitto overshoots its limit on messages in flight only once some have been acknowledged.
    """
    sender, well_in = trial.sender, trial.seq + trial.rng.randint(300, 1000)
    assert isinstance(sender, HastySender)
    trial.send_load()
    await trial.watch(lambda: trial.seq >= well_in)
    trial.leader.kill()
    await sender.has_published.wait()
    trial.leader.start()


async def full_disk(trial: Trial) -> None:
    """No file of the daemon's can grow, its log included. A write may be cut short."""
    await trial.get_busy()
    pid, size = trial.leader.process.pid, resource.RLIMIT_FSIZE
    usual = resource.prlimit(pid, size)
    resource.prlimit(pid, size, (trial.rng.randrange(20_000), usual[1]))
    await trial.hold(BRIEF)
    trial.rig.raise_if_dead()
    resource.prlimit(pid, size, usual)


async def large_decisions(trial: Trial) -> None:
    """A node fails and returns under a crowd of chains. Half the time, a kill comes on top."""
    node, *others = trial.rng.sample(sorted(load_topology(NETWORK).nodes), 4)
    run = f"crowd-{trial.seq}"
    chains = [f"{run}-{number}" for number in range(_CROWD)]

    def send(kind: str, *events: Mapping[str, object]) -> None:
        ids = (f"{run}-{kind}-{number}" for number in range(len(events)))
        trial.send([encode({"event_id": next(ids), "type": kind, **event}) for event in events])

    arrival = {"service": "web", "source": node, "users": 1}
    send("arrival", *({"chain": c, "target": trial.rng.choice(others), **arrival} for c in chains))
    await trial.see_progress(keep=20)
    send("node_down", {"node": node})
    send("node_up", {"node": node})
    send("departure", *({"chain": chain} for chain in chains))
    if trial.rng.random() < 0.5:
        await trial.let_work_begin()
        trial.leader.restart()
    await trial.see_progress()
    if all(len(encode(receipt)) <= PACKET_LIMIT for receipt in trial.receipts):
        raise SfcdError("no decision was past the packet limit, so nothing was tested")


async def odd_messages(trial: Trial) -> None:
    """Spoiled events, reports and queries come amid the load, and the daemon is then killed."""
    rng, topics, nodes = trial.rng, Topics(), sorted(load_topology(NETWORK).nodes)
    await trial.get_busy()
    await trial.see_progress(keep=20)
    events, others = [], []
    for number, receipt in enumerate(trial.receipts[-_ODD_MESSAGES:]):
        event = json.loads(rng.choice(trial.events))
        del event["event_id"]
        # The id stays sound, since the sender finds its receipt by it.
        event = odd.spoil(rng, event)
        event = event if isinstance(event, dict) else {"type": event}
        events.append(json.dumps(event | {"event_id": f"odd-{trial.seq}-{number}"}).encode())
        chain = next((entry["chain"] for entry in receipt["chains"]), "none")
        # A move would be an event of the daemon's own, which the unbroken run does not have.
        report = odd.odd_report(rng, chain, receipt["seq"], nodes, may_move=False)
        query = odd.odd_query(rng, trial.seq, longest_kind=PACKET_LIMIT // 2)
        others += [Publication(topics.reports, report), Publication(*query)]
    trial.send(events)
    async with Connection(trial.rig.broker.access) as connection:
        await connection.publish_all(others)
    await trial.see_progress()
    if trial.leader.has_logged('"internal error"'):
        raise SfcdError("the daemon failed on an odd message")
    trial.leader.restart()


async def failover(trial: Trial) -> None:
    """The primary crashes, and is rebuilt as a replica of the promoted one."""
    rig = trial.rig
    await trial.get_busy()
    await asyncio.to_thread(rig.primary.kill)
    await trial.hold(BRIEF)
    rig.databases.reverse()
    await asyncio.to_thread(rig.primary.ask, "SELECT pg_promote()")
    await asyncio.to_thread(rig.replica.follow, rig.primary)


async def read_only(trial: Trial) -> None:
    """Make the database read-only: first for the daemons' open sessions, then for new ones."""
    primary = trial.rig.primary
    await trial.get_busy()
    primary.configure("default_transaction_read_only", "on")
    await trial.hold(BRIEF)
    primary.ask(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name ^@ 'daemon'"
    )
    await trial.hold(WITHIN_LEASE)
    primary.configure("default_transaction_read_only", "off")
