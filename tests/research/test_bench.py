import re

import pytest

from orchestrator.cli.study.bench import BENCHMARKS
from tests.support.processes import program, sfcd


@pytest.mark.parametrize("name", BENCHMARKS)
def test_each_benchmark_prints_a_table_of_figures(name):
    program("mosquitto", "mosquitto")
    title, _, heading, *rows = sfcd("bench", name, "--quick").stdout.strip().splitlines()
    assert title.startswith(f"{name}: ")
    assert rows
    assert all(len(row) == len(heading) and re.search(r"\d", row) for row in rows)
