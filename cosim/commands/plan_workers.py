"""Where a whole city's districts are computed, and how Ctrl-C ends its search."""

import pickle
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from cosim.errors import CosimError, InputError
from cosim.signals import deferred_signals
from optimizer.location.districts.workers import Item, Result, Shared, Workers
from optimizer.stopping import Deadline


class PlanWorkers(Workers):
    """Threads. During the search, the first Ctrl-C ends it early, and a second ends the command."""

    @contextmanager
    def stoppable(self, deadline: Deadline) -> Iterator[Deadline]:
        received: list[int] = []
        is_nested = isinstance(deadline.interrupts, list)
        if is_nested or signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
            yield deadline
            return
        with deferred_signals(received):
            yield replace(deadline, interrupts=received)
        if signal.SIGTERM in received:
            signal.raise_signal(signal.SIGTERM)
        self.was_interrupted |= bool(received)


class _DaskWorkers(PlanWorkers):
    """The scheduler keeps the inputs of all jobs, so it can repeat those of a lost worker."""

    is_remote = True

    def __init__(self, client: Any) -> None:
        self._client = client
        self._shared: tuple[object, Any] | None = None  # the last value, and its future

    def map(
        self, job: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Result]:
        from distributed import KilledWorker

        submit, held = self._client.submit, self._future_of(shared)
        futures = [submit(_run, job, held, pickle.dumps(item), pure=False) for item in items]
        futures.reverse()
        try:
            while futures:  # A result leaves its worker's memory as soon as we have it.
                yield futures.pop().result()
        except KilledWorker as error:
            raise CosimError(
                "one district ended several Dask workers in turn; they probably need more memory"
            ) from error

    def _future_of(self, shared: object) -> Any:
        from distributed.protocol.pickle import dumps

        if self._shared is None or self._shared[0] is not shared:
            try:
                content = dumps(shared)
            except (pickle.PicklingError, TypeError, AttributeError) as error:
                raise InputError(
                    f"path_loss cannot be sent to the Dask workers ({error}); define it so that it "
                    "can be pickled, or plan without a scheduler"
                ) from None
            self._shared = shared, self._client.submit(_Held, content, pure=False)
        return self._shared[1]


class _Held:
    """Dask would take a tuple apart, and would move every job to the one worker with large data."""

    def __init__(self, content: bytes) -> None:
        self.value = pickle.loads(content)

    def __sizeof__(self) -> int:
        return 1


def _run(job: Callable[[Any, Any], Result], shared: _Held, item: bytes) -> Result:
    return job(shared.value, pickle.loads(item))


@contextmanager
def plan_workers(scheduler: str | None) -> Iterator[PlanWorkers]:
    if scheduler is None:
        yield PlanWorkers()
        return
    from cosim.sweeps.workers import dask_client

    with dask_client(scheduler) as client:
        yield _DaskWorkers(client)
