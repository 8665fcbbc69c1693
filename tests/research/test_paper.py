import csv
from fractions import Fraction

import pytest

from orchestrator.model.node import Node, utilisation
from orchestrator.model.units import CORE, MS
from orchestrator.research.paper import against_optimum
from orchestrator.research.paper.estimates import estimate, student_t
from orchestrator.research.paper.figures import Figure, Point, rows_of
from orchestrator.workers import Workers
from tests.support.networks import Bench, arrival, layout
from tests.support.processes import sfcd


@pytest.mark.parametrize("percent", [0, 10, 50, 90, 99, 100])
def test_the_utilisation_model_is_eq_29(percent):
    p, k, rate = Fraction(percent, 100), 100, 10
    if p == 1:
        ms = Fraction(k + 1, 2 * rate)
    else:
        ms = (p - (1 + k * (1 - p)) * p ** (k + 1)) / (rate * (1 - p) * (1 - p**k))
    assert utilisation(Node("A", 100 * CORE), {"F": percent * CORE}) == {"F": round(ms * MS)}


def test_under_utilisation_a_load_within_one_process_can_break_a_neighbour():
    bench = Bench(layout({"A": 1}, node_model="utilisation"))
    assert bench.place("tight", "A", "A", 5, bound=0.12)["latency_ms"] == 0.1
    assert "'tight' to 0.15 ms" in bench.refuse(arrival("c", "A", "A", 1))["message"]


def test_confidence_intervals():
    assert [round(student_t(n), 2) for n in (1, 5, 9, 99)] == [12.71, 2.57, 2.26, 1.98]
    assert estimate([1, 2, 3]) == {"mean": 2, "ci95": pytest.approx(4.303 / 3**0.5, abs=1e-4)}


def test_a_point_with_a_fifth_infeasible_is_left_out():
    figure = Figure("", "", "y", [Point("", 1, "kept"), Point("", 2, "left out")])
    results = {"kept": [None, *[{"y": 3}] * 5], "left out": [None, *[{"y": 3}] * 4]}
    assert [row["mean"] for row in rows_of(figure, results)] == [3, None]


def test_the_command_is_seeded_and_writes_tables_and_plots(tmp_path):
    def run(folder, seed, workers=1):
        flags = ["--only", "figure-13", "over-bound", "--iterations", 3, "--seed", seed]
        sfcd("paper", *flags, "--workers", workers, "--output", tmp_path / folder)
        return list(csv.DictReader((tmp_path / folder / "figure-13.csv").read_text().splitlines()))

    first = run("a", 1)
    assert first == run("b", 1, workers=2) != run("c", 2)
    at_500 = {row["curve"]: float(row["mean"]) for row in first if row["x"] == "500"}
    assert at_500["utilisation, 100 chains"] < at_500["sharing, 100 chains"]
    assert (tmp_path / "a" / "over-bound.png").read_bytes().startswith(b"\x89PNG")


def test_no_heuristic_beats_the_lower_bound(monkeypatch):
    monkeypatch.setattr(against_optimum, "_LIVE_CHAINS", [8])
    monkeypatch.setattr(against_optimum, "TABLE_COLUMNS", [(3, 300, 4)])
    for row in against_optimum.online_gap(1, 1, 1, Workers(), lambda: None):
        assert row["mean"] >= row["best_known"] >= row["lower_bound"] >= 1
    rows = list(against_optimum.table_vi(1, 1, 10, Workers(), lambda: None))
    assert [row["method"] for row in rows] == ["hca", "exact"] * 3
    assert all(
        hca["mean"] >= exact["mean"] for hca, exact in zip(rows[::2], rows[1::2], strict=True)
    )
