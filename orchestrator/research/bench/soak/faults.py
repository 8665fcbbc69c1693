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
from orchestrator.research.bench.soak.episode import Episode
from orchestrator.research.bench.soak.hasty import HastySender
from orchestrator.research.bench.soak.rigs import NETWORK, PACKET_LIMIT
from orchestrator.transport.mqtt import Connection, Publication

Injector = Callable[[Episode], Awaitable[None]]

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
    async def inflict(episode: Episode) -> None:
        await episode.get_busy()
        episode.rig.raise_if_dead()
        _VICTIMS[victim](episode).restart()

    return inflict


def freeze(victim: str, *spans: tuple[float, float]) -> Injector:
    async def inflict(episode: Episode) -> None:
        await episode.get_busy()
        with _VICTIMS[victim](episode).frozen():
            await episode.hold(episode.rng.choice(spans))

    return inflict


async def depose(episode: Episode) -> None:
    """Freeze the leader until the standby has answered the waiting events, and then wake it."""
    await episode.get_busy()
    with episode.leader.frozen():
        await episode.see_progress()


async def terminate(episode: Episode) -> None:
    await episode.get_busy()
    if code := await episode.terminate_leader():
        raise SfcdError(f"the daemon answered SIGTERM with exit code {code}")
    episode.leader.start()


def terminate_without(victim: str) -> Injector:
    async def inflict(episode: Episode) -> None:
        await episode.get_busy()
        with _VICTIMS[victim](episode).frozen():
            await episode.hold(BRIEF)
            await episode.terminate_leader()
        episode.leader.start()

    return inflict


async def backlog(episode: Episode) -> None:
    """The daemon is killed well into a burst, and stays dead until the broker has all the rest.

    Mosquitto overshoots its limit on messages in flight only once some have been acknowledged.
    """
    sender, well_in = episode.sender, episode.seq + episode.rng.randint(300, 1000)
    assert isinstance(sender, HastySender)
    episode.send_load()
    await episode.watch(lambda: episode.seq >= well_in)
    episode.leader.kill()
    await sender.has_published.wait()
    episode.leader.start()


async def full_disk(episode: Episode) -> None:
    """No file of the daemon's can grow, its log included. A write may be cut short."""
    await episode.get_busy()
    pid, size = episode.leader.process.pid, resource.RLIMIT_FSIZE
    usual = resource.prlimit(pid, size)
    resource.prlimit(pid, size, (episode.rng.randrange(20_000), usual[1]))
    await episode.hold(BRIEF)
    episode.rig.raise_if_dead()
    resource.prlimit(pid, size, usual)


async def large_decisions(episode: Episode) -> None:
    """A node fails and returns under a crowd of chains. Half the time, a kill comes on top."""
    node, *others = episode.rng.sample(sorted(load_topology(NETWORK).nodes), 4)
    run = f"crowd-{episode.seq}"
    chains = [f"{run}-{number}" for number in range(_CROWD)]

    def send(kind: str, *events: Mapping[str, object]) -> None:
        ids = (f"{run}-{kind}-{number}" for number in range(len(events)))
        episode.send([encode({"event_id": next(ids), "type": kind, **event}) for event in events])

    arrival = {"service": "web", "source": node, "users": 1}
    send(
        "arrival", *({"chain": c, "target": episode.rng.choice(others), **arrival} for c in chains)
    )
    await episode.see_progress(keep=20)
    send("node_down", {"node": node})
    send("node_up", {"node": node})
    send("departure", *({"chain": chain} for chain in chains))
    if episode.rng.random() < 0.5:
        await episode.let_work_begin()
        episode.leader.restart()
    await episode.see_progress()
    if all(len(encode(receipt)) <= PACKET_LIMIT for receipt in episode.receipts):
        raise SfcdError("no decision was past the packet limit, so nothing was tested")


async def odd_messages(episode: Episode) -> None:
    """Spoiled events, reports and queries come amid the load, and the daemon is then killed."""
    rng, topics, nodes = episode.rng, Topics(), sorted(load_topology(NETWORK).nodes)
    await episode.get_busy()
    await episode.see_progress(keep=20)
    events, others = [], []
    for number, receipt in enumerate(episode.receipts[-_ODD_MESSAGES:]):
        event = json.loads(rng.choice(episode.events))
        del event["event_id"]
        # The id stays sound, since the sender finds its receipt by it.
        event = odd.spoil(rng, event)
        event = event if isinstance(event, dict) else {"type": event}
        events.append(json.dumps(event | {"event_id": f"odd-{episode.seq}-{number}"}).encode())
        chain = next((entry["chain"] for entry in receipt["chains"]), "none")
        # A move would be an event of the daemon's own, which the unbroken run does not have.
        report = odd.odd_report(rng, chain, receipt["seq"], nodes, may_move=False)
        query = odd.odd_query(rng, episode.seq, longest_kind=PACKET_LIMIT // 2)
        others += [Publication(topics.reports, report), Publication(*query)]
    episode.send(events)
    async with Connection(episode.rig.broker.access) as connection:
        await connection.publish_all(others)
    await episode.see_progress()
    if episode.leader.has_logged('"internal error"'):
        raise SfcdError("the daemon failed on an odd message")
    episode.leader.restart()


async def failover(episode: Episode) -> None:
    """The primary crashes, and is rebuilt as a replica of the promoted one."""
    rig = episode.rig
    await episode.get_busy()
    await asyncio.to_thread(rig.primary.kill)
    await episode.hold(BRIEF)
    rig.databases.reverse()
    await asyncio.to_thread(rig.primary.ask, "SELECT pg_promote()")
    await asyncio.to_thread(rig.replica.follow, rig.primary)


async def read_only(episode: Episode) -> None:
    """Make the database read-only: first for the daemons' open sessions, then for new ones."""
    primary = episode.rig.primary
    await episode.get_busy()
    primary.configure("default_transaction_read_only", "on")
    await episode.hold(BRIEF)
    primary.ask(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name ^@ 'daemon'"
    )
    await episode.hold(WITHIN_LEASE)
    primary.configure("default_transaction_read_only", "off")
