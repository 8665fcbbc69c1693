import json
import random
from itertools import combinations, pairwise, product

import networkx as nx
import pytest

from orchestrator.model import Conditions, Network
from orchestrator.model.chain import Placement
from orchestrator.model.state import State
from orchestrator.model.units import WATT
from orchestrator.placing.transaction import Transaction
from orchestrator.research.exact import solver
from orchestrator.research.exact.problem import Problem, problem_after
from orchestrator.research.paper.instances import Scenario
from orchestrator.rules.checker import Checker
from tests.support.networks import (
    CATALOGUE,
    arrival,
    departure,
    layout,
    node_event,
    resize,
    topology_of,
    voip,
)
from tests.support.processes import sfcd
from tests.support.recomputation import check_state


def tiny_problem(seed):
    rng = random.Random(seed)
    limited = seed % 2
    nodes = {
        name: {"cores": rng.choice([0, 1.2, 1.2, 2, 3]), "upscaling_ms": rng.choice([0, 2])}
        for name in "ABC"
    }
    links = [
        (
            a,
            b,
            rng.randint(0, 3),
            {
                "directed": rng.random() < 0.15,
                "bandwidth_mbps": rng.choice([6, 12, 20]) if limited else None,
            },
        )
        for a, b in combinations("ABC", 2)
    ]
    network = layout(nodes, links, context_switch_ms=1, upscaling_cores=rng.choice([0, 0.1]))
    events = [
        arrival(
            f"c{n}",
            *rng.choices("ABC", k=2),
            rng.choice([3, 7, 10]),
            vnfs,
            rng.choice([None, 8, 12, 16]),
            bandwidth_kbps=1000,
        )
        for n, vnfs in enumerate(["FG", "F", "G"])
    ]
    return problem_after(events, topology_of(network), CATALOGUE)[0]


def brute_force(problem, cost=lambda state: len(state.active)):
    """The least cost over every choice of nodes and of loop-free paths."""
    transaction, graph = Transaction(State(problem.network)), problem.network.routes.exact.graph

    def counts(chains):
        if not chains:
            yield cost(transaction.state)
            return
        chain, *rest = chains
        for nodes in product(problem.network.hosts, repeat=len(chain.functions)):
            legs = pairwise([chain.source, *nodes, chain.target])
            for paths in product(
                *([*map(tuple, nx.all_simple_paths(graph, a, b))] for a, b in legs)
            ):
                savepoint = transaction.savepoint()
                checker = Checker(transaction.state, chain)
                if transaction.place(checker, [Placement(nodes, paths)]) is None:
                    yield from counts(rest)
                transaction.roll_back(savepoint)

    return min(counts(problem.chains), default=None)


@pytest.mark.parametrize("with_help", [True, False])
def test_the_solver_agrees_with_brute_force(monkeypatch, with_help):
    if not with_help:  # Or the model itself would rarely be needed.
        monkeypatch.setattr(solver, "best_heuristic", lambda problem: None)
        monkeypatch.setattr(solver._Search, "pack", lambda search: True)
    optima = set()
    for seed in range(60):
        problem = tiny_problem(seed)
        optimum, (status, state, bound, _) = brute_force(problem), solver.solve(problem, 60)
        optima.add(optimum)
        assert (status, bound) == ("infeasible" if optimum is None else "optimal", optimum), seed
        if state:
            check_state(state)
            assert (len(state.active), len(state.chains)) == (optimum, 3)
    assert optima == {None, 1, 2, 3}


@pytest.mark.parametrize("with_help", [True, False])
def test_with_watts_it_finds_the_fewest_of_those(monkeypatch, with_help):
    if not with_help:
        monkeypatch.setattr(solver, "best_heuristic", lambda problem: None)
    for seed in range(20):
        rng, (network, chains, _) = random.Random(seed), tiny_problem(seed)
        power = {
            name: {
                "idle_power": rng.randint(0, 9) * WATT,
                "power_per_core": rng.randint(1, 9) * WATT,
            }
            for name in network.hosts
        }
        problem = Problem(Network(network.configured, Conditions(nodes=power)), chains)
        optimum, answer = brute_force(problem, State.power), solver.solve(problem, 60)
        assert (answer.state and answer.state.power()) == answer.least_power == optimum, seed


def test_without_time_there_is_still_a_placement_and_a_true_bound():
    scenario = Scenario(8, 450, omega=0.4)
    problem = Problem(scenario.network, scenario.draw(1, 17))
    hurried, patient = solver.solve(problem, 0), solver.solve(problem, 100)
    assert (hurried.status, patient.status) == ("feasible", "optimal")
    assert hurried.lower_bound <= len(patient.state.active) <= len(hurried.state.active)
    check_state(patient.state)


def solved(events, *flags):
    lines = "\n".join(map(json.dumps, events))
    return json.loads(
        sfcd("solve", "-", "--topology", "internet2", "--json", *flags, stdin=lines).stdout
    )


def test_the_command_solves_for_what_is_live_at_the_end():
    events = [
        voip("a"),
        voip("gone"),
        voip("b"),
        departure("gone"),
        resize("b", 5),
        node_event("down", "KANS"),
    ]
    answer = solved(events)
    assert (answer["status"], answer["active_nodes"], answer["lower_bound"]) == ("optimal", 1, 1)
    assert [entry["chain"] for entry in answer["chains"]] == ["a", "b"]
    assert "KANS" not in json.dumps(answer)
    assert solved([voip(users=2000)])["status"] == "infeasible"
    assert len(solved([voip(time=1), departure("c1", time=3)], "--until", 2)["chains"]) == 1
    assert solved([])["active_nodes"] == 0


def test_batch_hca_takes_the_tightest_first_and_fails_as_a_whole():
    events = [voip("loose"), arrival("tight", "NEWY", "WASH", service="gaming")]
    assert {entry["nodes"][0] for entry in solved(events, "--batch-hca")["chains"]} == {"NEWY"}
    assert solved([*events, voip(max_latency_ms=1)], "--batch-hca")["status"] == "infeasible"


def test_a_running_daemons_state_can_be_solved(serve, listen, state):
    listener = listen(serve(None, "--policy", "hca", state=state).port)
    for event in voip(), arrival("tight", "NEWY", "WASH", service="gaming"):
        listener.ask(event)
    answer = json.loads(sfcd("solve", "--state", state, "--json").stdout)
    assert (answer["online_active_nodes"], answer["active_nodes"]) == (2, 1)
