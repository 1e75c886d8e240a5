"""The LP's optimum without CBC, as a weighted matching of tasks to slots."""

import numpy as np

from optimizer.arrays import IntArray
from optimizer.street.contest import Contest


def match(contest: Contest) -> IntArray:
    """The links of a largest assignment with the most expected completions.

    Columns are the servers' slots and the panels' beams. Each beam is also a row, which rests on
    its own column while the beam is idle. A task that takes the column sends that row on to a
    slot of the panel's server.
    """
    from scipy.optimize import linear_sum_assignment

    tasks, row = np.unique(contest.task, return_inverse=True)
    by_panel = contest.path != contest.hub
    slot_hub, _ = _slots(contest.hub, contest.hub_limit)
    beam_path, beam_link = _slots(contest.path[by_panel], contest.path_limit[by_panel])
    # A server's path has the number of its hub.
    column_path = np.concatenate([beam_path, slot_hub])
    link_of = np.full((len(tasks), contest.path.max() + 1), -1)
    link_of[row, contest.path] = np.arange(len(row))
    link = link_of[:, column_path]

    beams, count = len(beam_path), len(tasks)
    weight = np.zeros((count + beams, len(column_path)))
    weight[:count] = np.where(link >= 0, contest.weight[link], 0)
    must = 2 * contest.weight.max()  # No task is worth leaving a beam's row without a column.
    np.fill_diagonal(weight[count:, :beams], must)
    weight[count:, beams:][contest.hub[by_panel][beam_link, None] == slot_hub] = must

    rows, columns = linear_sum_assignment(weight, maximize=True)
    served = (rows < count) & (weight[rows, columns] > 0)
    used: IntArray = link[rows[served], columns[served]]
    return contest.link[used]


def _slots(holder: IntArray, limit: IntArray) -> tuple[IntArray, IntArray]:
    """For each slot that links could fill: its holder, and one of that holder's links."""
    holders, link, demand = np.unique(holder, return_index=True, return_counts=True)
    slots = np.minimum(demand, limit[link])
    return np.repeat(holders, slots), np.repeat(link, slots)
