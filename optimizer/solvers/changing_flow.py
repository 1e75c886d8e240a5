"""The size of a maximum flow while paths are opened and closed, one or a few at a time.

A link is *safe* if neither its path nor its server can be full in its instance. A task with an open
safe link is served, and takes nobody's room. The other links form small connected components, and a
change solves only the components that it touches. So its time does not grow with the city.
"""

from collections.abc import Sequence

import numpy as np

from optimizer.arrays import BoolArray, IntArray, items_of, offsets
from optimizer.solvers.max_flow import FlowNetwork, assigned_tasks

Rows = Sequence[int] | IntArray


class ChangingFlow:
    """Its paths are some of the network's, and are named by their rows in `paths`.

    All of them are closed at first.
    """

    def __init__(self, network: FlowNetwork, paths: IntArray | None = None) -> None:
        paths = np.arange(len(network.server)) if paths is None else paths
        self._row, link = items_of(network.first_link, paths)
        self._task = network.link_task[link].astype(np.int64)
        self._first_link = offsets(np.bincount(self._row, minlength=len(paths)))
        self._limit, self._server = network.limit[paths], network.server[paths]
        self._network, tasks = network, int(network.first_task[-1])
        self._is_open = np.zeros(len(paths), bool)
        self._safe_links = np.zeros(tasks, np.int64)  # that are open, for each task
        self._in_flow = np.zeros(tasks, bool)  # served by a link that is not safe
        self.assigned = 0

        holder = self._holders()
        self._is_safe, unsafe = holder < 0, np.flatnonzero(holder >= 0)
        self._component = _components(self._task[unsafe], holder[unsafe], tasks)
        of_link = self._component[self._task[unsafe]]
        self._member = unsafe[np.argsort(of_link, kind="stable")]
        self._first_member = offsets(np.bincount(of_link))

    @classmethod
    def of(cls, network: FlowNetwork, opened: Rows, closed: Rows = ()) -> "ChangingFlow":
        """With these paths of the network. The closed ones get the first rows."""
        flow = cls(network, np.array([*closed, *opened], dtype=np.int64))
        flow.open(len(closed) + np.arange(len(opened)))
        return flow

    def open(self, rows: Rows) -> int:
        """Returns the tasks that are assigned afterwards."""
        return self._change(np.asarray(rows, np.int64), is_open=True)

    def close(self, rows: Rows) -> int:
        return self._change(np.asarray(rows, np.int64), is_open=False)

    def with_closed(self, rows: Rows) -> int:
        """What would be assigned with these open paths closed. Nothing changes."""
        lost, gained = self.changes_without(rows)
        return self.assigned - len(lost) + len(gained)

    def changes_without(self, rows: Rows) -> tuple[IntArray, IntArray]:
        """The tasks that would lose their service without these paths, and those that would gain.

        Nothing changes. The state is copied back, which is quicker than to solve it again.
        """
        rows = np.asarray(rows, np.int64)
        tasks = self._task[items_of(self._first_link, rows)[1]]
        near = np.union1d(tasks, self._task[self._links_near(tasks)])
        saved = self._is_open[rows], self._safe_links[near], self._in_flow[near], self.assigned
        before = self.is_served(near)
        self.close(rows)
        after = self.is_served(near)
        self._is_open[rows], self._safe_links[near], self._in_flow[near], self.assigned = saved
        return near[before & ~after], near[after & ~before]

    def is_served(self, tasks: IntArray) -> BoolArray:
        """In one maximum flow."""
        return np.asarray((self._safe_links[tasks] > 0) | self._in_flow[tasks])

    def growth(self, rows: Rows) -> list[int]:
        """Opens these paths one by one. Returns what is assigned at first, and after each."""
        return [self.assigned, *(self.open([row]) for row in rows)]

    def _holders(self) -> IntArray:
        """For each link, a number for what may be full in its instance, or -1 if it is safe."""
        network, row = self._network, self._row
        instances = len(network.first_task) - 1
        instance = np.searchsorted(network.first_task, self._task, side="right") - 1
        runs, run, size = np.unique(row * instances + instance, False, True, True)
        run_row, run_instance = np.divmod(runs, instances)
        server, limit = self._server[run_row], self._limit[run_row]
        _, slot = np.unique(server * instances + run_instance, return_inverse=True)
        is_full = np.bincount(slot, np.minimum(size, limit))[slot] > network.server_limit[server]
        of_path = np.where(size > limit, np.arange(len(runs)), -1)
        return np.asarray(np.where(is_full, len(runs) + slot, of_path)[run])

    def _change(self, rows: IntArray, is_open: bool) -> int:
        rows = rows[self._is_open[rows] != is_open]
        self._is_open[rows] = is_open
        link = items_of(self._first_link, rows)[1]
        tasks, count = np.unique(self._task[link[self._is_safe[link]]], return_counts=True)
        self.assigned -= int(np.count_nonzero(self._safe_links[tasks]))
        self._safe_links[tasks] += count if is_open else -count
        self.assigned += int(np.count_nonzero(self._safe_links[tasks]))
        if len(near := self._links_near(self._task[link])):
            self._solve(np.sort(near))
        return self.assigned

    def _links_near(self, tasks: IntArray) -> IntArray:
        """All links of the components of these tasks."""
        touched = self._component[tasks]
        return self._member[items_of(self._first_member, np.unique(touched[touched >= 0]))[1]]

    def _solve(self, link: IntArray) -> None:
        """These are all links of some components, in their first order."""
        tasks, task = np.unique(self._task[link], return_inverse=True)
        is_used = self._is_open[self._row[link]] & (self._safe_links[tasks] == 0)[task]
        rows, size = np.unique(self._row[link[is_used]], return_counts=True)
        servers, server = np.unique(self._server[rows], return_inverse=True)
        instance = np.searchsorted(self._network.first_task, tasks, side="right")
        network = FlowNetwork(
            offsets(size),
            task[is_used].astype(np.uint32),
            self._limit[rows],
            server,
            self._network.server_limit[servers],
            np.append(np.flatnonzero(np.diff(instance, prepend=-1)), len(tasks)),
        )
        served: BoolArray = assigned_tasks(network, np.arange(len(rows)))
        self.assigned += int(served.sum()) - int(self._in_flow[tasks].sum())
        self._in_flow[tasks] = served


def _components(task: IntArray, holder: IntArray, tasks: int) -> IntArray:
    """For each task, the number of its component under these links, or -1 if it has none."""
    component = np.full(tasks, -1)
    if len(task):
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        size = tasks + int(holder.max()) + 1
        graph = coo_array((np.ones(len(task)), (task, tasks + holder)), (size, size))
        label = connected_components(graph, directed=False)[1]
        component[task] = np.unique(label[task], return_inverse=True)[1]
    return component
