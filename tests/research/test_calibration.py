import json
import random
import re

import pytest
import yaml

from orchestrator.cli import main
from orchestrator.formats.measurements import Measurement
from orchestrator.model.node import Node, sharing
from orchestrator.model.units import CORE, MS
from orchestrator.research.calibration import fit

HEADER = "node_processes,instance_processes,latency_ms"


def measured(switching=0.4, upscaling=1.75, count=60, noise=0.03, seed=1):
    """By the model that places chains."""
    rng = random.Random(seed)
    node = Node("n", 64 * CORE, round(switching * MS), 0, round(upscaling * MS))
    for _ in range(count):
        own, others = rng.randint(1, 6), rng.randint(0, 16)
        latency = sharing(node, {"f": own * CORE, "g": others * CORE})["f"] / MS
        yield Measurement(own + others, own, latency * rng.gauss(1, noise))


@pytest.fixture
def calibrate(tmp_path, capsys):
    def run(text, *flags):
        (tmp_path / "passes.csv").write_text(text)
        code = main(["calibrate", str(tmp_path / "passes.csv"), *flags])
        return code, *capsys.readouterr()

    return run


def rows(passes, suffix=""):
    return "".join(f"{n},{i},{ms:.4f}{suffix}\n" for n, i, ms, *_ in passes)


@pytest.mark.parametrize("seed", range(10))
def test_outliers_and_a_mistyped_count_do_not_shake_the_fit(seed):
    passes = list(measured(seed=seed))
    wild = [each._replace(latency_ms=each.latency_ms * 30) for each in passes[:8]]
    wild.append(Measurement(1200, 2, 8.3))
    result = fit(passes + wild)
    assert result.costs == pytest.approx(fit(passes).costs, rel=0.001)
    for found, true, error in zip(result.costs, (0.4, 1.75), result.errors, strict=True):
        assert abs(found - true) < 4 * error < 0.15 * true
    assert set(wild) <= set(result.outliers)
    assert len(result.outliers) <= len(wild) + 2
    assert result.r_squared > 0.95


def test_exact_data_gives_the_exact_costs_and_no_outliers():
    result = fit(list(measured(count=5, noise=0)))
    assert (result.costs, result.outliers) == (pytest.approx((0.4, 1.75)), [])


def test_a_cost_is_never_negative():
    result = fit([Measurement(n, i, n - 0.1 * i) for n in range(4, 12) for i in range(1, 4)])
    assert result.costs.upscaling_ms == 0
    assert result.errors is not None


@pytest.mark.parametrize(
    "passes",
    [
        [Measurement(4, 2, 5.1)],
        [Measurement(n, n, 2.15 * n) for n in range(1, 9)],
        [*(Measurement(2 * n, n, 2.55 * n) for n in range(1, 9)), Measurement(9, 1, 70)],
        [Measurement(20 + n % 2, 20, 43 + random.Random(n).gauss(0, 2)) for n in range(12)],
    ],
    ids=["one pass", "alone on the node", "one other proportion", "nearly one proportion"],
)
def test_data_that_cannot_tell_the_costs_apart_gives_none(calibrate, passes):
    code, out, err = calibrate(f"{HEADER}\n{rows(passes)}", "--json")
    figures = json.loads(out)
    assert (code, figures["separable"], figures["upscaling_ms"]) == (1, False, None)
    assert "cannot tell context switching and upscaling apart" in err


def test_each_node_gets_its_lines_for_the_topology(calibrate):
    text = (
        f"{HEADER},node\n{rows(measured(noise=0), ',NO')}{rows(measured(0.1, 3, noise=0), ',#b')}"
    )
    code, out, err = calibrate(f"{text}4,4,9,few\n8,1,900,NO\n")
    assert yaml.safe_load(out)["nodes"] == [
        {"id": "#b", "context_switch_ms": 0.1, "upscaling_ms": 3},
        {"id": "NO", "context_switch_ms": 0.4, "upscaling_ms": 1.75},
    ]
    assert code == 0
    assert "outliers left out: 1 (line 123)" in out
    assert "node 'few': the data cannot tell" in err


def test_latencies_that_the_model_does_not_explain_are_pointed_out(calibrate):
    rng = random.Random(1)
    wild = [
        x._replace(latency_ms=x.latency_ms * rng.uniform(0.3, 1.7)) for x in measured(count=400)
    ]
    assert "a poor fit" in calibrate(f"{HEADER}\n{rows(wild)}")[2]


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("true", [(0, 0, 2), (0.4, 1.75, 5), (0.05, 0.2, 20), (0.4, 1.75, 0)])
def test_a_fixed_delay_is_told_from_the_two_costs(calibrate, true, noise):
    rng, (*costs, delay) = random.Random(2), true
    passes = [
        each._replace(latency_ms=(each.latency_ms + delay) * rng.gauss(1, noise))
        for each in measured(*costs, count=200, noise=0)
    ]
    text = f"{HEADER}\n{rows(passes)}9,3,500\n"
    code, out, err = calibrate(text, "--json")
    assert (code, err) == (0, "")
    figures = json.loads(out)
    for key, value in zip(("context_switch_ms", "upscaling_ms", "delay_ms"), true, strict=True):
        assert abs(figures[key] - value) <= 4 * figures["standard_errors"][key] + 1e-4 < 0.6
    overlay = calibrate(text)[1]
    assert ("`delay_ms: " in overlay) == bool(delay)
    assert yaml.safe_load(overlay)["defaults"].keys() == {"context_switch_ms", "upscaling_ms"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2", "should be a table with the columns node_processes"),
        (HEADER, "it has no measurements"),
        (f"{HEADER}\n2,1,slow", "line 2: latency_ms: should be a number from 0"),
        (f"{HEADER}\n2,0,1", "line 2: instance_processes: should be a number from 1"),
        (f"{HEADER}\n2,3,1", "line 2: the instance has 3 processes and its node only 2"),
    ],
)
def test_a_broken_table_is_told_by_line_and_cause(calibrate, text, message):
    code, _, err = calibrate(text)
    assert code == 1
    assert re.search(rf"passes\.csv.*{message}", err)


@pytest.mark.parametrize("label", ["Total", "Grand total:", "average", ""])
def test_a_row_of_totals_is_no_measurement(calibrate, label):
    passes = list(measured(count=20))
    text = f"{HEADER},node\n{rows(passes, ',a')}"
    totals = rows([[sum(each[column] for each in passes) for column in range(3)]], f",{label}")
    _, expected, _ = calibrate(text, "--json")
    _, out, err = calibrate(text + totals, "--json")
    assert out == expected
    assert "left out totals and averages in line 22" in err


def test_a_column_that_calls_every_row_a_mean_marks_no_summary(calibrate):
    _, out, _ = calibrate(f"{HEADER},statistic\n{rows(measured(), ',mean')}", "--json")
    assert json.loads(out)["passes"] == 60
