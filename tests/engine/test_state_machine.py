"""Random events on random networks, checked after each against a recomputation from scratch."""

from itertools import combinations, product

from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from orchestrator.engine import Restraint
from orchestrator.model.chain import Placement
from orchestrator.model.network import Network
from orchestrator.model.state import State
from orchestrator.model.units import CORE
from orchestrator.policies.hca import hca
from orchestrator.registry import policy_named
from tests.support.networks import (
    Bench,
    arrival,
    departure,
    layout,
    link_event,
    node_event,
    resize,
    sizes,
)
from tests.support.recomputation import check_state, instance_sizes

NODES = "ABCDE"
node = st.sampled_from(NODES)
FAULTS = {"node_down", "node_update", "link_down", "link_update"}
LINK_CHANGES = [
    ("down", {}),
    ("up", {}),
    *(("update", {"latency_ms": ms}) for ms in (0, 3, 20)),
    *(("update", {"bandwidth_mbps": mbps}) for mbps in (0, 8, 100)),
]
functions = st.lists(st.sampled_from(["F", "G", "TM"]), min_size=1, max_size=4)
bounds = st.sampled_from([None, 5, 10, 15, 25])
users = st.sampled_from([1, 2, 3, 5, 10, 11])


@st.composite
def networks(draw):
    nodes = draw(st.sampled_from([NODES, NODES, NODES[1:]]))
    hardware = st.fixed_dictionaries(
        {
            "cores": st.sampled_from([4, 0, 1, 2.5, 8]),
            "context_switch_ms": st.sampled_from([0.4, 0, 1]),
            "upscaling_ms": st.sampled_from([1.75, 0]),
            "context_switch_cores": st.sampled_from([0.004, 0]),
            "node_model": st.sampled_from(["sharing", "sharing", "utilisation"]),
            "upscaling_cores": st.sampled_from([0.1, 0]),
        }
    )
    options = st.fixed_dictionaries(
        {
            "directed": st.sampled_from([False, False, False, True]),
            "bandwidth_mbps": st.sampled_from([None, 10, 25]),
        }
    )
    links = [
        (a, b, draw(st.sampled_from([1, 0, 2, 5])), draw(options))
        for a, b in combinations(nodes, 2)
        if draw(st.integers(0, 2)) < 2
    ]
    return layout({name: draw(hardware) for name in nodes}, links)


class Orchestration(RuleBasedStateMachine):
    bench = None

    @initialize(network=networks(), policy=st.sampled_from(["hca", "hca-online"]))
    def start(self, network, policy):
        def no_worse_than_hca(draft):
            proposal = policy_named(policy)(draft)
            assert isinstance(proposal, Placement) or not isinstance(hca(draft), Placement)
            return proposal

        self.bench = Bench(network, no_worse_than_hca, Restraint(cool_down=0))
        self.state = self.bench.engine.state
        self.known_chains, self.known_sizes = {}, {}  # what a controller knows from decisions

    def send(self, event):
        before = dict(self.state.chains)
        decision = self.bench.send(event)
        if decision["status"] == "invalid":
            assert decision["reason"]["code"] == "unknown_node"
        if event["type"] not in FAULTS:
            for name, live in self.state.chains.items():
                assert live.state == "placed" or before[name].state != "placed"
        assert before.keys() - self.state.chains.keys() <= {event.get("chain")}
        if decision["status"] == "rejected":
            assert decision["reason"]["code"] != "policy_error"
            assert (self.state.chains, decision["chains"]) == (before, [])
        self.follow(decision)
        return decision

    def follow(self, decision):
        network = self.state.network
        fresh = Network(network.topology, network.conditions).routes
        for ends in product(NODES, repeat=2):
            assert network.routes.between(*ends) == fresh.between(*ends)
        for entry in decision["chains"]:
            self.known_chains[entry["chain"]] = entry["state"], entry["nodes"], entry["paths"]
        self.known_sizes |= sizes(decision)
        assert {name: c for name, c in self.known_chains.items() if c[0] != "removed"} == {
            name: (live.state, list(live.placement.nodes), list(map(list, live.placement.paths)))
            for name, live in self.state.chains.items()
        }
        true_sizes = instance_sizes(self.state.chains.values())
        assert {instance: cores for instance, cores in self.known_sizes.items() if cores} == {
            instance: size / CORE for instance, size in true_sizes.items()
        }
        assert decision["active_nodes"] == len({host for host, _ in true_sizes})

    @rule(
        requests=st.lists(st.tuples(node, node, users, functions, bounds), min_size=1, max_size=4)
    )
    def arrive(self, requests):
        for request in requests:
            self.send(arrival(f"c{self.bench.engine.seq}", *request, bandwidth_kbps=1000))

    @precondition(lambda self: self.state.chains)
    @rule(data=st.data())
    def depart(self, data):
        name = data.draw(st.sampled_from(sorted(self.state.chains)))
        assert self.send(departure(name))["status"] == "accepted"

    @precondition(lambda self: self.state.chains)
    @rule(data=st.data(), count=users)
    def resize(self, data, count):
        name = data.draw(st.sampled_from(sorted(self.state.chains)))
        grows = count > self.state.chains[name].chain.users
        if self.send(resize(name, count))["status"] == "accepted":
            assert self.state.chains[name].chain.users == count
        else:
            assert grows

    @rule(kind=st.sampled_from(["down", "up", "up", "drain"]), name=node)
    def change_node(self, kind, name):
        network = self.state.network
        ends_a_drain = (
            kind == "up" and name in network.conditions.drained_nodes
        )  # Even if it is gone.
        decision = self.send(node_event(kind, name))
        assert (decision["status"] == "accepted") == (
            name in network.topology.nodes or ends_a_drain
        )

    @rule(name=node, cores=st.sampled_from([0, 1, 8]), ms=st.sampled_from([None, 0, 3]))
    def update_node(self, name, cores, ms):
        self.send(node_event("update", name) | {"cores": cores, "context_switch_ms": ms})

    @precondition(lambda self: self.state.network.topology.links)
    @rule(data=st.data(), change=st.sampled_from(LINK_CHANGES))
    def change_link(self, data, change):
        hop = data.draw(st.sampled_from(sorted(self.state.network.topology.link_at)))
        assert self.send(link_event(change[0], *hop, **change[1]))["status"] == "accepted"

    @precondition(lambda self: len(self.state.active) > 1)
    @rule(most=st.sampled_from([None, 1, 2]))
    def consolidate(self, most):
        stepwise = State(self.state.network, self.state.chains.values())
        active = set(self.state.active)
        plan = self.send({"type": "consolidate", "max_moves": most, "dry_run": True})["plan"]
        waiting = len(self.state.backlog)
        decision = self.send({"type": "consolidate", "max_moves": most})
        assert (decision["chains"], decision["freed_nodes"]) == (
            plan["chains"],
            plan["freed_nodes"],
        )
        if not waiting:  # Else those chains move too, and may take a node that was freed.
            assert len(plan["chains"]) <= (most or 99)
            assert bool(plan["chains"]) == (plan["gain"] > 0)
            assert active - self.state.active == set(plan["freed_nodes"])
            assert not plan["chains"] or len(self.state.active) < len(active)
            for entry in decision["chains"]:
                stepwise.put(entry["chain"], self.state.chains[entry["chain"]])
                check_state(stepwise)

    @rule(network=networks())
    def reload(self, network):
        names = set(self.state.chains)
        if decision := self.bench.reload(network):
            self.follow(decision)
        assert set(self.state.chains) == names

    def teardown(self):
        if self.bench is None:
            return
        for name in sorted(self.state.chains):
            self.send(departure(name))
        assert not self.state.active
        assert not any(self.state.traffic.values())
        for load in self.state.loads.values():
            assert (load.instances, load.processes, load.residual) == ({}, 0, load.node.cores)


TestOrchestration = Orchestration.TestCase
TestOrchestration.settings = settings(
    max_examples=120,
    stateful_step_count=40,
    phases=[Phase.generate],  # Shrinking a failure would take minutes.
)
