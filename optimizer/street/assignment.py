"""What given servers and panels serve: the largest assignment of tasks to paths.

It is a maximum flow, task → (panel →) server. Presolve fixes the tasks that compete for nothing,
and the rest goes to CBC as an LP, or to a weighted matching. Tasks form one laminar family of
constraints, and panels within their servers another, so the LP's matrix is totally unimodular.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray, offsets
from optimizer.compiled import map_on_threads
from optimizer.instances import UNASSIGNED
from optimizer.solvers.changing_flow import ChangingFlow
from optimizer.solvers.max_flow import UNLIMITED, FlowNetwork, limit_of, max_flow
from optimizer.street.links import Links, chance_of, find_links, largest_z
from optimizer.street.scene import Equipment, Scene

if TYPE_CHECKING:
    import pulp

_LINKS_PER_CALL = 4_000  # CBC's time grows faster than the LP's size.

SolverName = Literal["lp", "matching"]


def flow_network_of(scene: Scene, equipment: Equipment, links: Links) -> FlowNetwork:
    """Its paths are the equipment's."""
    servers = equipment.server_count
    return FlowNetwork(
        offsets(np.bincount(links.path, minlength=equipment.path_count)),
        links.task.astype(np.uint32),
        np.repeat([UNLIMITED, scene.radio.panel_beams], [servers, len(equipment.panels)]),
        equipment.path_server,
        np.full(servers, limit_of(equipment.capacity)),
        scene.instances.first_vehicle,
    )


class Subproblem(NamedTuple):
    """The open links of one instance. Each task, path and server takes up to its limit of them."""

    link: IntArray  # positions in the whole list of links
    task: IntArray
    path: IntArray
    server: IntArray
    weight: FloatArray  # One task more outweighs any gain in probability.
    path_limit: IntArray  # by link
    server_limit: IntArray  # by link


def presolve(
    network: FlowNetwork, links: Links, z: FloatArray
) -> tuple[IntArray, list[Subproblem]]:
    """The links that some best assignment is sure to use, and the subproblems for the others.

    A link is safe if neither its path nor its server has more open links than room. A task never
    needs a link that is worse than a safe one, and dropping those can make others safe.
    """
    link = np.lexsort((-z, links.task))  # Each task's best link comes first.
    instance = np.searchsorted(network.first_task, links.task, side="right") - 1
    server = network.server[links.path]
    path_limit, server_limit = network.limit[links.path], network.server_limit[server]
    rooms = (
        (instance * len(network.server) + links.path, path_limit),
        (instance * len(network.server_limit) + server, server_limit),
    )

    def crowded(link: IntArray) -> BoolArray:
        over: list[BoolArray] = [
            np.bincount(room[link])[room[link]] > limit[link] for room, limit in rooms
        ]
        return over[0] | over[1]

    def leads(link: IntArray) -> BoolArray:
        return np.diff(links.task[link], prepend=-1) > 0

    best = link[leads(link)]
    busy = np.unique(instance[best[crowded(best)]])  # Elsewhere everyone has their first choice.
    settled = [best[~np.isin(instance[best], busy)]]
    link = link[np.isin(instance[link], busy)]
    while True:
        safe, first = ~crowded(link), leads(link)
        safe_before: IntArray = np.cumsum(safe) - safe
        needed: BoolArray = safe_before == safe_before[first][np.cumsum(first) - 1]
        if needed.all():
            break
        link = link[needed]
    settled.append(link[safe & first])
    link = link[~(safe & first)]

    subproblems = []
    for part in np.split(link, np.flatnonzero(np.diff(instance[link])) + 1) if len(link) else []:
        weight = chance_of(z[part]) + len(part)
        task, path = links.task[part], links.path[part]
        subproblems.append(
            Subproblem(part, task, path, server[part], weight, path_limit[part], server_limit[part])
        )
    return np.concatenate(settled), subproblems


def match(subproblem: Subproblem) -> IntArray:
    """The links of a largest assignment with the most expected completions.

    Columns are the servers' slots and the panels' beams. Each beam is also a row, which rests on
    its own column while the beam is idle. A task that takes the column sends that row on to a
    slot of the panel's server.
    """
    from scipy.optimize import linear_sum_assignment

    tasks, row = np.unique(subproblem.task, return_inverse=True)
    by_panel = subproblem.path != subproblem.server
    slot_server, _ = _slots(subproblem.server, subproblem.server_limit)
    beam_path, beam_link = _slots(subproblem.path[by_panel], subproblem.path_limit[by_panel])
    # A server's direct path has the server's number.
    column_path = np.concatenate([beam_path, slot_server])
    link_of = np.full((len(tasks), subproblem.path.max() + 1), -1)
    link_of[row, subproblem.path] = np.arange(len(row))
    link = link_of[:, column_path]

    beams, count = len(beam_path), len(tasks)
    weight = np.zeros((count + beams, len(column_path)))
    weight[:count] = np.where(link >= 0, subproblem.weight[link], 0)
    must = 2 * subproblem.weight.max()  # No task is worth leaving a beam's row without a column.
    np.fill_diagonal(weight[count:, :beams], must)
    weight[count:, beams:][subproblem.server[by_panel][beam_link, None] == slot_server] = must

    rows, columns = linear_sum_assignment(weight, maximize=True)
    served = (rows < count) & (weight[rows, columns] > 0)
    used: IntArray = link[rows[served], columns[served]]
    return subproblem.link[used]


def _slots(holder: IntArray, limit: IntArray) -> tuple[IntArray, IntArray]:
    """For each slot that links could fill: its holder, and one of that holder's links."""
    holders, link, demand = np.unique(holder, return_index=True, return_counts=True)
    slots = np.minimum(demand, limit[link])
    return np.repeat(holders, slots), np.repeat(link, slots)


def solve_subproblems(subproblems: Sequence[Subproblem]) -> tuple[list[IntArray], int]:
    """The links that are used, and how many LPs had to be solved again as integer programs."""
    batches: dict[int, list[Subproblem]] = {}
    links = 0
    for subproblem in subproblems:
        batches.setdefault(links // _LINKS_PER_CALL, []).append(subproblem)
        links += len(subproblem.link)
    solved = map_on_threads(_solve_together, list(batches.values()))
    return [used for used, _ in solved], sum(fractional for _, fractional in solved)


def _solve_together(subproblems: Sequence[Subproblem]) -> tuple[IntArray, bool]:
    from optimizer.solvers.cbc import solve_integral

    used, fractional = solve_integral(partial(_formulate, subproblems))
    return np.concatenate([subproblem.link for subproblem in subproblems])[used > 0], fractional


def _formulate(
    subproblems: Sequence[Subproblem], category: str
) -> "tuple[pulp.LpProblem, list[pulp.LpVariable]]":
    """The model, and its variables in the order of the subproblems' links."""
    import pulp

    model = pulp.LpProblem("assignment", pulp.LpMaximize)
    variables: list[pulp.LpVariable] = []
    for subproblem in subproblems:
        used = [model.add_variable(f"x{link}", 0, 1, category) for link in subproblem.link.tolist()]
        variables += used
        for holders, limits in (
            (subproblem.task, np.ones_like(subproblem.task)),
            (subproblem.path, subproblem.path_limit),
            (subproblem.server, subproblem.server_limit),
        ):
            rows: dict[tuple[int, int], list[tuple[pulp.LpVariable, int]]] = {}
            for variable, holder, most in zip(used, holders.tolist(), limits.tolist(), strict=True):
                rows.setdefault((holder, most), []).append((variable, 1))
            for (_, most), terms in rows.items():
                if len(terms) > most:
                    total = pulp.LpAffineExpression(terms)
                    model.addConstraint(pulp.LpConstraint(total, pulp.LpConstraintLE, rhs=most))
    weights = np.concatenate([subproblem.weight for subproblem in subproblems]).tolist()
    model.setObjective(pulp.LpAffineExpression(zip(variables, weights, strict=True)))
    return model, variables


@dataclass(frozen=True)
class Score:
    """A largest assignment, and among those one with the most expected completions."""

    server: IntArray  # (tasks,), `UNASSIGNED` if unserved
    panel: IntArray  # (tasks,), `UNASSIGNED` if direct or unserved
    probability: FloatArray  # (tasks,), 0 if unserved
    linked: BoolArray  # (tasks,). An unserved task with a link found no room.
    assigned_by_instance: IntArray
    capacity_needed: IntArray  # (servers,), the most tasks that each has at one time
    panel_adds: IntArray  # (panels,), the tasks of all instances that are lost without each
    fractional_solutions: int  # LPs that failed the integrality check and were solved as ILPs

    @property
    def assigned(self) -> int:
        return int(self.assigned_by_instance.sum())

    @property
    def expected_completions(self) -> float:
        """Over all instances."""
        return float(self.probability.sum())


def count_assigned(scene: Scene, equipment: Equipment) -> IntArray:
    """The most tasks that can be assigned in each instance."""
    network = flow_network_of(scene, equipment, find_links(scene, equipment))
    return max_flow(network, np.arange(equipment.path_count)).assigned


def score(scene: Scene, equipment: Equipment, solver: SolverName = "matching") -> Score:
    links = find_links(scene, equipment)
    network, z = flow_network_of(scene, equipment, links), largest_z(scene, equipment, links)
    used, fractional_solutions = assign(network, links, z, solver)
    task, path = links.task[used], links.path[used]
    instances, servers = scene.instances, equipment.server_count

    server, panel = np.full((2, scene.task_count), UNASSIGNED)
    server[task] = equipment.path_server[path]
    panel[task] = np.where(path < servers, UNASSIGNED, path - servers)
    probability = np.zeros(scene.task_count)
    probability[task] = chance_of(z[used])
    load = np.zeros((instances.count, servers), dtype=np.int64)
    np.add.at(load, (instances.vehicle_instance[task], server[task]), 1)
    flow = ChangingFlow.of(network, range(equipment.path_count))
    without = [flow.with_closed([path]) for path in range(servers, equipment.path_count)]
    return Score(
        server=server,
        panel=panel,
        probability=probability,
        linked=np.bincount(links.task, minlength=scene.task_count) > 0,
        assigned_by_instance=load.sum(axis=1),
        capacity_needed=load.max(axis=0, initial=0),
        panel_adds=len(used) - np.array(without, dtype=np.int64),
        fractional_solutions=fractional_solutions,
    )


def assign(
    network: FlowNetwork, links: Links, z: FloatArray, solver: SolverName
) -> tuple[IntArray, int]:
    """The links that a best assignment uses, and the number of fractional LP solutions."""
    settled, subproblems = presolve(network, links, z)
    if solver == "matching":
        return np.concatenate([settled, *map(match, subproblems)]), 0
    used, fractional_solutions = solve_subproblems(subproblems)
    return np.concatenate([settled, *used]), fractional_solutions
