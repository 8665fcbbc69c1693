"""Long jobs on local processes, and on a real Dask scheduler with workers on loopback."""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
from distributed import Client

from orchestrator.errors import SfcdError
from orchestrator.workers import Job, Workers, run
from tests.support import jobs
from tests.support.eventful import eventful_trace
from tests.support.processes import Process, free_port, is_listening, sfcd, wait_for

ROOT = Path(__file__).parent.parent
TRACE = b"\n".join(eventful_trace(arrivals=60)).decode()
LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
INTERRUPTED = """
import sys
from pathlib import Path
from orchestrator.workers import Job, Workers, run
from tests.support import jobs
try:
    run(Job(jobs.wait_for_release, Path(sys.argv[1])), range(40), Workers(2, *sys.argv[2:]), print)
except KeyboardInterrupt:
    sys.exit(130)
"""


class Cluster:
    worker_flags = ()

    def __init__(self, folder):
        self.folder, self.workers, port = folder, [], free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._start("scheduler", "--port", port, source=folder)
        self.scheduler.wait_until(lambda: is_listening(port))
        self.client = Client(self.address, set_as_default=False)

    def _start(self, *arguments, source):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        environment = os.environ | {"PYTHONPATH": str(source)}
        return Process(self.folder, command, cwd=self.folder, env=environment)

    def add_worker(self, source=ROOT):
        flags = "--no-nanny", "--nthreads", 1, "--local-directory", self.folder, *self.worker_flags
        self.workers.append(self._start("worker", self.address, *flags, source=source))
        return self.workers[-1]

    def living(self):
        return sum(worker.child.poll() is None for worker in self.workers)

    def wait_for_workers(self):
        wait_for(lambda: len(self.client.nthreads()) == self.living(), 60)

    def close(self):
        self.client.close()
        for process in *self.workers, self.scheduler:
            process.close()


@pytest.fixture(scope="module")
def started_cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.close()


@pytest.fixture
def cluster(started_cluster):
    while started_cluster.living() < 2:
        started_cluster.add_worker()
    started_cluster.wait_for_workers()
    return started_cluster


@pytest.fixture(params=["processes", "cluster"])
def workers(request):
    address = request.param == "cluster" and request.getfixturevalue("cluster").address
    return Workers(2, address or None)


def survive(*flags, **options):
    return sfcd("survive", "-", "--topology", "internet2", "--json", *flags, stdin=TRACE, **options)


def test_the_answers_are_the_same_wherever_they_are_found(cluster):
    alone = survive("--workers", 1).stdout
    assert any(fault["moved"] for fault in json.loads(alone)["faults"])
    assert survive("--workers", 2).stdout == alone
    assert survive("--cluster", cluster.address, timeout=60).stdout == alone


def test_ctrl_c_cancels_the_rest(workers, request, tmp_path, closing):
    (folder := tmp_path / "job").mkdir()
    command = [sys.executable, "-c", INTERRUPTED, folder, *filter(None, [workers.cluster])]
    job = closing(Process(tmp_path, command, cwd=ROOT, start_new_session=True))
    job.wait_until(lambda: any(folder.iterdir()))
    os.killpg(job.child.pid, signal.SIGINT)  # as a terminal does
    assert (job.child.wait(30), job.output) == (130, "")
    if workers.cluster:
        client = request.getfixturevalue("cluster").client
        wait_for(lambda: not any(client.processing().values()))
        (folder / "release").touch()
        wait_for(
            lambda: not any(client.run(lambda dask_worker: len(dask_worker.state.tasks)).values())
        )
    else:
        assert not any(Path("/proc", x.name.split("-")[2]).exists() for x in folder.iterdir())
    assert len(list(folder.glob("ran-*"))) <= 2


def test_a_worker_that_dies_costs_only_the_pieces_in_hand(workers, tmp_path):
    job, seen = Job(jobs.square_but_die_once, tmp_path, jobs.note_start), []
    squares = [number * number for number in range(30)]
    assert run(job, range(30), workers, seen.append) == squares == sorted(seen)
    assert 31 <= len(list(tmp_path.glob("ran-*"))) <= 36
    prepared_in = [path.name.split("-")[1] for path in tmp_path.glob("started-*")]
    assert len(prepared_in) == len(set(prepared_in))


def test_processes_that_always_die_end_in_an_error():
    with pytest.raises(SfcdError, match="keep dying"):
        run(Job(jobs.die), range(2), Workers(2), print)


def test_a_worker_without_the_plugin_is_named(cluster, tmp_path):
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[sfcd.policies]\nmine = orchestrator.policies.hca:hca")
    options = {"check": False, "env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    done = survive("--cluster", cluster.address, "--policy", "mine", **options)
    assert done.returncode == 1
    assert "lacks something that is installed here: unknown policy 'mine'" in done.stderr


def test_a_worker_with_another_version_is_named(cluster, tmp_path):
    (other := tmp_path / "orchestrator").mkdir()
    for name in "__init__.py", "errors.py", "workers.py":
        shutil.copy(ROOT / "orchestrator" / name, other)
    stranger = cluster.add_worker(tmp_path)
    cluster.wait_for_workers()
    with pytest.raises(SfcdError, match=r"another version of sfcd, or none: tcp://[\d.:]+;"):
        run(Job(jobs.die), range(2), Workers(cluster=cluster.address), print)
    stranger.close()


@pytest.mark.parametrize("address", ["http://127.0.0.1:1", "127.0.0.1"])
def test_an_address_that_is_none_is_refused(address):
    with pytest.raises(SfcdError, match="cannot reach a Dask scheduler"):
        run(Job(jobs.die), range(2), Workers(cluster=address), print)


def test_an_address_with_tls_needs_certificates():
    with pytest.raises(SfcdError, match="TLS needs `ca-file`"):
        run(Job(jobs.die), range(2), Workers(cluster=f"tls://127.0.0.1:{free_port()}"), print)


def test_the_wait_for_a_worker_is_told_and_another_python_is_named(tmp_path, closing):
    def add_worker(cause):
        causes.append(cause)
        cluster.add_worker(tmp_path)

    # The worker only reports another version, so that the test needs no second Python.
    (tmp_path / "other.py").write_text(
        "import distributed.versions as v\nv.get_system_info = lambda: {'python': '3.99.0'}"
    )
    cluster, causes = closing(Cluster(tmp_path)), []
    cluster.worker_flags = "--preload", tmp_path / "other.py"
    with pytest.raises(SfcdError, match=r"as here, but the worker tcp://[\d.:]+ has 3.99$"):
        run(Job(jobs.die), range(2), Workers(1, cluster.address, add_worker), print)
    assert causes == ["the Dask scheduler has no workers; waiting 60 s for one"]
