"""Random events on random networks, checked after each against a recomputation from scratch."""

from itertools import combinations

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from orchestrator.model.units import CORE
from orchestrator.policies import POLICIES
from tests.support.networks import Bench, arrival, departure, layout, sizes
from tests.support.recomputation import check_state, instance_sizes

NODES = "ABCDE"
node = st.sampled_from(NODES)
users = st.sampled_from([1, 2, 3, 5, 10, 11])


@st.composite
def networks(draw):
    hardware = st.fixed_dictionaries(
        {
            "cores": st.sampled_from([4, 0, 1, 2.5, 8]),
            "context_switch_ms": st.sampled_from([0.4, 0, 1]),
            "upscaling_ms": st.sampled_from([1.75, 0]),
            "context_switch_cores": st.sampled_from([0.004, 0]),
            "upscaling_cores": st.sampled_from([0.1, 0]),
        }
    )
    links = [
        (a, b, draw(st.sampled_from([1, 0, 2, 5])), {"directed": draw(st.integers(0, 5)) == 5})
        for a, b in combinations(NODES, 2)
        if draw(st.integers(0, 2)) < 2
    ]
    return layout({name: draw(hardware) for name in NODES}, links)


class Orchestration(RuleBasedStateMachine):
    bench = None

    @initialize(network=networks(), policy=st.sampled_from(sorted(POLICIES)))
    def start(self, network, policy):
        self.bench = Bench(network, policy)
        self.state = self.bench.engine.state
        self.known_chains, self.known_sizes = {}, {}  # what a controller knows from decisions

    def send(self, event):
        before = dict(self.state.chains)
        decision = self.bench.send(event)
        check_state(self.state)
        assert decision["status"] != "invalid"
        if decision["status"] == "rejected":
            assert decision["reason"]["code"] != "policy_error"
            assert (self.state.chains, decision["chains"]) == (before, [])
        self.follow(decision)
        return decision

    def follow(self, decision):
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
        source=node,
        target_node=node,
        count=users,
        vnfs=st.lists(st.sampled_from(["F", "G", "TM"]), min_size=1, max_size=4),
        bound=st.sampled_from([None, 5, 10, 15, 25]),
    )
    def arrive(self, source, target_node, count, vnfs, bound):
        self.send(arrival(f"c{self.bench.engine.seq}", source, target_node, count, vnfs, bound))

    @precondition(lambda self: self.state.chains)
    @rule(data=st.data())
    def depart(self, data):
        name = data.draw(st.sampled_from(sorted(self.state.chains)))
        assert self.send(departure(name))["status"] == "accepted"

    def teardown(self):
        if self.bench is None:
            return
        for name in sorted(self.state.chains):
            self.send(departure(name))
        assert not self.state.active
        for load in self.state.loads.values():
            assert (load.instances, load.processes, load.residual) == ({}, 0, load.node.cores)


TestOrchestration = Orchestration.TestCase
TestOrchestration.settings = settings(max_examples=120, stateful_step_count=40)
