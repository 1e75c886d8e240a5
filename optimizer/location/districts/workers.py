"""Where the independent jobs of one computation run. No result depends on that."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

from optimizer.compiled import map_on_threads
from optimizer.stopping import Deadline

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers:
    """The threads of this process. A subclass may use other machines, so jobs can be pickled."""

    is_remote = False
    was_interrupted = False  # whether the user has ended a search early

    def map(
        self, job: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Result]:
        """`job(shared, item)` for each item, in order. Successive calls may share one value."""
        return iter(map_on_threads(lambda item: job(shared, item), items))

    def stoppable(self, deadline: Deadline) -> AbstractContextManager[Deadline]:
        """For a long search. A subclass may let the user end the deadline early."""
        return nullcontext(deadline)


THREADS = Workers()
