"""What a running chain is owed, checked on one decision by brute force or by a second engine."""

from collections import Counter
from itertools import product

from orchestrator.engine import Engine
from orchestrator.engine.arrivals import arrival_of
from orchestrator.model import NOWHERE, Chain, ChainRules, ChainState, LiveChain, Placement, State
from orchestrator.placing import route
from orchestrator.rules import Checker
from orchestrator.upkeep.effort import FEW


def is_admitted_as_arrival(engine, name, without=(), setup=None):
    """Whether a live chain would get in, were it and the chains in `without` gone."""
    chains = engine.state.chains
    others = [live for key, live in chains.items() if live.visits and key not in (name, *without)]
    twin = Engine(engine.checkpoint()._replace(chains=others), setup or engine.setup)
    event = arrival_of(chains[name].chain, engine.catalogue)
    return twin.try_out(event)["status"] == "accepted"


def waiting(engine):
    """The unserved chains but the `never_fitting`. Outdated ones cannot be sent as an arrival."""
    state = engine.state
    names = [n for n in sorted(state.unserved) if "gpu" not in state.chains[n].chain.rules.require]
    return [name for name in names if not engine.catalogue.outdates(state.chains[name].chain)]


def check_no_worse_off_than_new(engine):
    """No chain waits that would be admitted: at once in a short queue, or else after its turn."""
    overlooked = [name for name in waiting(engine) if is_admitted_as_arrival(engine, name)]
    if overlooked and (length := len(engine.state.backlog)) > FEW:
        twin = Engine(engine.checkpoint(), engine.setup)
        for _ in range(3 * length):
            twin.handle({"type": "consolidate", "max_moves": 0})
            overlooked = [name for name in overlooked if name in twin.state.unserved]
            if not (overlooked := [n for n in overlooked if is_admitted_as_arrival(twin, n)]):
                break
    assert not overlooked


def never_fitting(state, count):
    """Stranded chains that need a label which no node has, of several priorities and sizes."""
    node = min(state.network.topology.nodes)
    for n in range(count):
        rules = ChainRules({"gpu": ("yes",)}, priority=n % 4 - 1, own_require={"gpu": ("yes",)})
        needs = 1 + n % 3, ("TM",), (13_300_000,), (0, 0), 10**7 * (1 + n)
        own = "bound", "own_require", "priority"
        chain = Chain(f"waits {n}", "custom", node, node, *needs, own=own, rules=rules)
        yield LiveChain(chain, ChainState.STRANDED)


def check_no_room_lost_to_lower_priority(engine, before):
    """No stranded chain would fit but for the lower ones that this decision has restored."""
    chains = engine.state.chains
    restored = [n for n, live in before.chains.items() if n in chains and not live.visits]
    for name in waiting(engine):
        priority = chains[name].chain.rules.priority
        lower = [
            n for n in restored if chains[n].visits and chains[n].chain.rules.priority < priority
        ]
        if lower and not chains[name].visits:
            assert not is_admitted_as_arrival(engine, name, lower), (name, lower)


def check_each_step(decision, before, after):
    """Carry the entries out one by one, on a network on which nothing has just failed."""
    state, left = State(after.network, before.chains.values()), Counter()
    left.update(entry["chain"] for entry in decision["chains"])
    for entry in decision["chains"]:
        left[name := entry["chain"]] -= 1
        live = after.chains.get(name)
        if left[name]:  # It takes a further step, and may have another size until then.
            forms = [c.chain for c in (before.chains.get(name), live) if c]
            forms = [chain for chain in forms if len(chain.functions) == len(entry["nodes"])]
            placement = Placement(tuple(entry["nodes"]), tuple(map(tuple, entry["paths"])))
            smallest = min(forms, key=lambda chain: chain.users, default=None)
            live = smallest and LiveChain(smallest, ChainState.DEGRADED, placement)
        state.put(name, live)
        assert all(load.residual >= 0 for load in state.loads.values()), entry
        assert all(state.traffic[hop] <= most for hop, most in state.network.bandwidth.items())
        assert all(slack >= 0 for slack in state.slack.values()), entry


def free_placements(state, chain, choices):
    """Yield each choice of nodes that is free for a chain, beside all the other chains."""
    others = [live for name, live in state.chains.items() if name != chain.id]
    checker = Checker(State(state.network, others, state.options), chain)
    for nodes in product(*choices):
        placement = not checker.check_hosts(nodes) and route(checker, nodes)
        if isinstance(checker.verdict(placement or NOWHERE), LiveChain):
            yield nodes


def servers_up(state):
    """The nodes that need no boot: they have none, or are active and no boot is known of."""
    nodes, booting = state.network.topology.nodes, state.readiness.boots
    working = state.active - booting.keys()
    return working | {name for name, node in nodes.items() if not node.boot_seconds}


def check_no_needless_boot(now, state, up):
    """A chain that is left dark would not fit on any one server that was up."""
    for node in up & state.network.hosts.keys():
        assert not any(free_placements(state, now.chain, [[node]] * len(now.chain.functions)))


def check_least_disturbance(was, now, state, up):
    """For the only chain that a decision has changed."""
    chain, old = now.chain, was.nodes_for(now.chain)
    if now.state != "placed" or old == now.placement.nodes or not old:
        return
    if not up.issuperset(filter(None, old)):
        return  # A server that is up comes before the old one; see `check_no_needless_boot`.
    if not was.visits:
        assert not any(free_placements(state, chain, [[node] for node in old])), "it did not return"
    stays = [
        bool(node) and f in chain.rules.stateful
        for f, node in zip(chain.functions, old, strict=True)
    ]
    if any(x and a != b for x, a, b in zip(stays, old, now.placement.nodes, strict=True)):
        choices = [[node] if x else state.network.hosts for x, node in zip(stays, old, strict=True)]
        assert not any(free_placements(state, chain, choices)), "a stateful function moved"
