"""Where jobs run: in this process, in local processes, or on a Dask cluster."""

import os
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager, nullcontext
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from cosim.errors import CosimError, InputError, quoted
from cosim.signals import starting_children
from cosim.version import __version__
from optimizer.compiled import thread_count

_CONNECT_TIMEOUT_S = 10
_WORKER_TIMEOUT_S = 120
_WATCH_INTERVAL_S = 0.2


class WorkerPool(NamedTuple):
    submit: Callable[..., Future[Any]]
    room: Callable[[], int]  # how many jobs may be unfinished at once
    sees_our_files: bool


def run_here(job: Callable[..., Any], *arguments: Any) -> Future[Any]:
    future: Future[Any] = Future()
    try:
        future.set_result(job(*arguments))
    except Exception as error:
        future.set_exception(error)
    return future


def check_pool_options(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError(
            "--workers is the number of local processes; give either --workers or --scheduler, "
            "not both"
        )
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be at least 1, but is {workers}")


def open_pool(
    workers: int | None, scheduler: str | None, jobs: int
) -> AbstractContextManager[WorkerPool]:
    if scheduler is not None and jobs:
        return _dask_pool(scheduler)
    count = min(workers or thread_count(), jobs)
    return _process_pool(count) if count > 1 else nullcontext(WorkerPool(run_here, lambda: 1, True))


@contextmanager
def _process_pool(count: int) -> Iterator[WorkerPool]:
    """An executor for each process, so that one that dies takes only its own job along.

    Unlike multiprocessing, loky does not run the caller's script again in each process.
    """
    from multiprocessing import resource_tracker

    import loky

    with starting_children():  # Started with the first worker, it would unmask Ctrl-C for that one.
        resource_tracker.ensure_running()
    with TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True) as scratch:
        threads = str(max(1, thread_count() // count))
        environment = {"NUMBA_NUM_THREADS": threads, "OMP_NUM_THREADS": threads, "TMPDIR": scratch}

        def start() -> Any:
            with starting_children():
                return loky.ProcessPoolExecutor(
                    1, initializer=_follow_parent, initargs=(os.getpid(), scratch), env=environment
                )

        executors, last_jobs = [start() for _ in range(count)], [run_here(int)] * count

        def submit_to(idle: int, job: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
            with starting_children():
                last_jobs[idle] = executors[idle].submit(job, *arguments)

        def submit(job: Callable[..., Any], *arguments: Any) -> Future[Any]:
            idle = next(index for index, future in enumerate(last_jobs) if future.done())
            try:
                submit_to(idle, job, arguments)
            except loky.BrokenProcessPool:
                executors[idle] = start()
                submit_to(idle, job, arguments)
            return last_jobs[idle]

        try:
            yield WorkerPool(submit, lambda: count, True)
        finally:
            for executor, future in zip(executors, last_jobs, strict=True):
                executor.shutdown(kill_workers=not future.done())


def _follow_parent(parent: int, scratch: str) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when it is killed. SUMO then ends too."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_INTERVAL_S)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # Elsewhere the parent's number stays the same when it ends.
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _dask_pool(address: str) -> Iterator[WorkerPool]:
    with dask_client(address) as client:
        executor = client.get_executor(pure=False)
        yield WorkerPool(executor.submit, lambda: 1 + sum(client.nthreads().values()), False)


@contextmanager
def dask_client(address: str) -> Iterator[Any]:
    """A client of a cluster that has a worker, and our version of cosim on all its workers."""
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs the dask extra: pip install "dask[distributed]"'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler at {quoted(address)} ({error})") from None
    with client, dask.config.set({"distributed.admin.large-graph-warning-threshold": "10GB"}):
        try:
            client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_S)
        except TimeoutError:
            raise CosimError(
                f"the scheduler at {address} had no worker within {_WORKER_TIMEOUT_S} s"
            ) from None
        _check_versions(client)
        yield client


def _check_versions(client: Any) -> None:
    def installed() -> str | None:  # Sent by value, so it runs where cosim is missing too.
        try:
            import cosim.version as version
        except ImportError:
            return None
        return version.__version__

    for worker, version in client.run(installed).items():
        if version != __version__:
            raise CosimError(
                f"the Dask worker {worker} has {f'cosim {version}' if version else 'no cosim'}; "
                f"install cosim {__version__} on every worker"
            )
