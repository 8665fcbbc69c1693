"""Runs the pieces of a long job in this process, in several local ones, or on a Dask cluster.

A `Job` is a function that is applied to many pieces, and a state that all of them need. The state
is sent to each worker once. Local processes and the cluster are both `concurrent.futures`
executors, so `run` is the same for either, and returns the results in the order of the pieces.
"""

import hashlib
import logging
import multiprocessing
import os
import pickle
import signal
import socket
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar
from uuid import uuid4

from orchestrator.errors import SfcdError, missing_extra, quote

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_Submit = Callable[[bytes], "Future[bytes]"]

_ATTEMPTS = 3  # A piece that kills its worker so often will do so every time.
_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 60
_WITHOUT_CERTIFICATES = (
    "TLS needs `ca-file`, `client.cert` and `client.key` under `distributed.comm.tls` in Dask's"
    " configuration"
)


class Workers(NamedTuple):
    """Where a job runs: on the Dask scheduler at `cluster`, or else on local `processes`."""

    processes: int = 1
    cluster: str | None = None
    on_wait: Callable[[str], None] = lambda cause: None  # is told why the job cannot start yet


class Job(NamedTuple, Generic[Piece, Result]):
    """The functions must be those of a module, so that a worker can import them."""

    work: Callable[[Any, Piece], Result]  # takes the prepared state and one piece
    state: Any = None
    prepare: Callable[[Any], Any] | None = None  # runs once in each worker, on `state`

    def prepared(self) -> Any:
        return self.prepare(self.state) if self.prepare else self.state


def all_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run(
    job: Job[Piece, Result],
    pieces: Sequence[Piece],
    workers: Workers,
    on_result: Callable[[Result], None],
) -> list[Result]:
    """Return the result of each piece. `on_result` gets each one as soon as it is ready."""
    results: dict[int, Result] = {}
    count = min(workers.processes, len(pieces))
    if not pieces or (count == 1 and not workers.cluster):
        state = job.prepared()
        for index, piece in enumerate(pieces):
            results[index] = job.work(state, piece)
            on_result(results[index])
        return list(results.values())
    packed, fruitless = pickle.dumps(job), 0
    while waiting := [index for index in range(len(pieces)) if index not in results]:
        address, on_wait = workers.cluster, workers.on_wait
        pool = _cluster(address, packed, on_wait) if address else _processes(count, packed)
        # Dask replaces a dead worker's piece itself. A local pool breaks, and is started again.
        with suppress(BrokenProcessPool), pool as submit:
            futures = {submit(pickle.dumps(pieces[index])): index for index in waiting}
            for future in as_completed(futures):
                results[futures[future]] = result = pickle.loads(future.result())
                on_result(result)
        fruitless = 0 if any(index in results for index in waiting) else fruitless + 1
        if fruitless == _ATTEMPTS:
            raise SfcdError(
                "the worker processes keep dying, perhaps for lack of memory; give fewer --workers"
            )
    return [results[index] for index in range(len(pieces))]


@contextmanager
def _processes(count: int, job: bytes) -> Iterator[_Submit]:
    # A fork would be unsafe beside the progress bar's thread.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_process, (job,))
    others = set(multiprocessing.active_children())

    def submit(piece: bytes) -> Future[bytes]:
        # A worker starts here, and inherits the mask. So Ctrl-C reaches only this process.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return pool.submit(_run_local_piece, piece)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    try:
        yield submit
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        pool.shutdown()


def _client_of(address: str) -> Any:
    try:
        import distributed
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise missing_extra("--cluster", "cluster") from None

    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # Its errors are reworded below.
    warnings.filterwarnings("ignore", category=distributed.versions.VersionMismatchWarning)
    try:
        get_address_host_port(address)  # A client with a bad address cannot close.
        tls = distributed.Security().get_connection_args("client")["ssl_context"]
        if address.startswith(("tls:", "wss:")) and not tls:
            raise ValueError(_WITHOUT_CERTIFICATES)
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, ImportError) as error:
        raise SfcdError(f"cannot reach a Dask scheduler at {quote(address)}: {error}") from None


@contextmanager
def _cluster(address: str, job: bytes, on_wait: Callable[[str], None]) -> Iterator[_Submit]:
    client = _client_of(address)
    from distributed import KilledWorker

    runs, run_piece, forget = _functions_for_dask()
    name, digest = uuid4().hex, source_digest()
    with client, warnings.catch_warnings():  # Closing the client cancels all that is left.
        warnings.filterwarnings("ignore", "Sending large graph")
        if not client.nthreads():
            on_wait(f"the Dask scheduler has no workers; waiting {_FIRST_WORKER_SECONDS} s for one")
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise SfcdError(f"the Dask scheduler at {quote(address)} has no workers") from None
        _check_python(client.get_versions())
        checks = client.run(runs, digest, on_error="ignore")
        if unfit := [worker for worker, is_fit in checks.items() if not is_fit]:
            raise _other_version(unfit)
        # As a task's result, and not scattered, the state outlives every worker that holds it.
        state = client.submit(bytes, job, key=f"sfcd-state-{name}")
        executor = client.get_executor(pure=False)
        try:
            yield lambda piece: executor.submit(run_piece, digest, name, state, piece)
        except ImportError as error:
            if error.args[:1] != (name,):
                raise
            raise _other_version(error.args[1:]) from None
        except KilledWorker:
            _check_python(client.get_versions())  # Such a worker may have joined meanwhile.
            raise SfcdError(
                "one piece has killed several workers; do they lack memory, or run another Python?"
            ) from None
        except CancelledError:
            raise SfcdError(f"lost the Dask scheduler at {quote(address)}") from None
        client.run(forget, name, on_error="ignore")


def _functions_for_dask() -> tuple[Callable[..., bool], Callable[..., bytes], Callable[..., None]]:
    """Return what Dask runs on its workers.

    Dask sends inner functions by value, and these take only text and bytes. So the scheduler needs
    no sfcd, and a worker with another version of it can still say so.
    """

    def runs(wanted: str) -> bool:
        try:
            from orchestrator.workers import source_digest
        except ImportError:
            return False
        return source_digest() == wanted

    def run_piece(wanted: str, name: str, packed: bytes, piece: bytes) -> bytes:
        if not runs(wanted):  # It has joined since the others were checked.
            from distributed import get_worker

            raise ImportError(name, get_worker().address)
        from orchestrator.workers import _run_piece

        return _run_piece(name, packed, piece)

    def forget(name: str) -> None:
        from orchestrator.workers import _prepared

        _prepared.pop(name, None)

    return runs, run_piece, forget


def _check_python(versions: Mapping[str, Any]) -> None:
    """Dask sends functions as bytecode, which crashes another minor version of Python."""

    def python_of(process: Mapping[str, Any]) -> str:
        return ".".join(process["host"]["python"].split(".")[:2])

    here, others = python_of(versions["client"]), versions["workers"].items()
    named = {"the scheduler": versions["scheduler"]} | {f"the worker {k}": x for k, x in others}
    if unfit := [f"{name} has {python_of(x)}" for name, x in named.items() if python_of(x) != here]:
        raise SfcdError(f"the Dask cluster needs Python {here}, as here, but {', '.join(unfit)}")


def _other_version(workers: Sequence[str]) -> SfcdError:
    return SfcdError(
        f"these Dask workers have another version of sfcd, or none: {', '.join(sorted(workers))};"
        " install the same one as here, and restart them"
    )


@cache
def source_digest() -> str:
    """Identify this version of sfcd by its source, since checkouts share one version number."""
    root, digest = Path(__file__).parent, hashlib.sha256()
    for path in sorted(root.rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


# The rest runs in the workers.

_prepared: dict[str, tuple[Job[Any, Any], Any]] = {}
_one_at_a_time = threading.Lock()  # A Dask worker may have threads, but a job's state is for one.
_local_job = b""


def _start_process(job: bytes) -> None:
    global _local_job
    _local_job = job

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _run_local_piece(piece: bytes) -> bytes:
    return _run_piece("", _local_job, piece)


def _run_piece(name: str, packed: bytes, piece: bytes) -> bytes:
    with _one_at_a_time:
        if name not in _prepared:
            _prepared.clear()
            try:
                job = pickle.loads(packed)
                _prepared[name] = job, job.prepared()
            except (SfcdError, ImportError) as error:
                worker = f"the worker on {socket.gethostname()} (process {os.getpid()})"
                raise SfcdError(
                    f"{worker} lacks something that is installed here: {error}"
                ) from None
        job, state = _prepared[name]
        return pickle.dumps(job.work(state, pickle.loads(piece)))
