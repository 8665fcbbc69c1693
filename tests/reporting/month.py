"""Stores 30 days of 10,000 chains, to time a report on: python -m tests.reporting.month FOLDER

It prints the size of the log of changes. `sfcd serve --topology FOLDER/mesh.json --state FOLDER`
then runs a daemon on that store.
"""

import json
import random
import sys
import time
from itertools import islice
from pathlib import Path
from unittest.mock import patch

from orchestrator.reporting import recorder
from orchestrator.research.bench.large import churn, write_mesh
from orchestrator.research.workload import outages
from tests.reporting.recording import Recording
from tests.support.networks import resize

CHAINS, TENANTS, DAYS, NODES = 10_000, 50, 30, 500
REPLACED_A_DAY, RESIZES_A_DAY = 100, 1000  # There is also one fault a day, which lasts an hour.


def main(folder):
    folder.mkdir()
    mesh, rng = str(write_mesh(NODES, folder / "mesh.json")), random.Random(1)
    daemon = Recording(folder, mesh, start=time.time() - DAYS * 86_400)
    state = daemon.engine.state
    faults = outages(state.network.topology, 1, seed=1)

    def owned(payload):
        event = json.loads(payload) | {"by": "portal"}
        return event | ({"tenant": f"tenant{rng.randrange(TENANTS)}"} if "users" in event else {})

    events = map(owned, churn(sorted(state.network.topology.nodes), CHAINS))
    for _ in range(CHAINS // 100):
        daemon.send(*islice(events, 100))
    at_first = daemon.size()[1]
    for _ in range(DAYS):
        for event in islice(events, 2 * REPLACED_A_DAY):
            daemon.now += 23 * 3600 / (2 * REPLACED_A_DAY)
            names = rng.sample(list(state.chains), RESIZES_A_DAY // (2 * REPLACED_A_DAY))
            daemon.send(*(resize(name, rng.randint(5, 35)) for name in names), event)
        daemon.send(next(faults))
        daemon.now += 3600
        daemon.send(next(faults))
    rows, size = daemon.size()
    print(f"{len(state.chains):,} chains; {rows:,} rows with {size:,} bytes, {at_first:,} at first")
    daemon.close()


if __name__ == "__main__":
    with patch.object(recorder, "_LONGEST_SILENCE", 86_400):  # This spares the idle commits.
        main(Path(sys.argv[1]))
