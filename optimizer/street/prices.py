"""Upper bounds from prices on tasks and on the room of hubs.

Let a task cost λ ≥ 0 and a hub's slot μ ≥ 0. A link then has the profit 1 − λ − μ, and an
outlet's worth is the profit of its best links, as many in each instance as its limit allows.
Whatever the prices, no set of outlets carries more than Σ λ + Σ limit · μ + Σ worth.

Prices are one vector: λ of each task, and then μ of each hub in each instance.
"""

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.compiled import map_on_threads
from optimizer.lean import helper, lean_kernel
from optimizer.street.flow import Flow
from optimizer.street.outlets import UNLIMITED, Outlets

_OUTLETS_PER_CALL = 512


def cut_prices(flow: Flow) -> FloatArray:
    """The prices at which the bound for the flow's own outlets equals the flow."""
    return np.concatenate([flow.task_price, flow.hub_price.ravel()])


def supply_of(outlets: Outlets) -> FloatArray:
    """How much there is of each thing with a price. A hub with no limit stays free."""
    slots = np.where(outlets.hub_limit < UNLIMITED, outlets.hub_limit, 0)
    instances = len(outlets.first_task) - 1
    return np.concatenate([np.ones(outlets.first_task[-1]), np.tile(slots, instances)])


def worth_of(outlets: Outlets, which: IntArray, prices: FloatArray) -> FloatArray:
    """No price may be above 1."""
    worth = np.empty(len(which))

    def appraise(first: int) -> None:
        part = slice(first, first + _OUTLETS_PER_CALL)
        _appraise(outlets, which[part], prices, np.empty(len(prices)), worth[part])

    map_on_threads(appraise, range(0, len(which), _OUTLETS_PER_CALL))
    return worth


@helper
def is_unlimited(outlets: Outlets, outlet: int) -> bool:
    """Whether each of its links stands alone."""
    return bool(min(outlets.limit[outlet], outlets.hub_limit[outlets.hub[outlet]]) >= UNLIMITED)


@lean_kernel
def _appraise(
    outlets: Outlets, which: IntArray, prices: FloatArray, profits: FloatArray, worth: FloatArray
) -> None:
    """`profits` is room to work in."""
    link_task, first_task, hubs = outlets.link_task, outlets.first_task, len(outlets.hub_limit)
    for row in range(len(which)):
        outlet = which[row]
        limit, hub = outlets.limit[outlet], outlets.hub[outlet]
        link, last = outlets.first_link[outlet], outlets.first_link[outlet + 1]
        total, instance = 0.0, 0
        if is_unlimited(outlets, outlet):
            for each in range(np.uint64(link), np.uint64(last)):
                total += 1 - prices[link_task[each]]
            link = last
        while link < last:
            while first_task[instance + 1] <= link_task[link]:
                instance += 1
            margin = 1 - prices[first_task[-1] + instance * hubs + hub]
            count, gained, next_instance = np.uint64(0), 0.0, first_task[instance + 1]
            while link < last and link_task[np.uint64(link)] < next_instance:
                profit = max(margin - prices[link_task[np.uint64(link)]], 0.0)
                profits[count] = profit
                count += np.uint64(profit > 0)
                gained += profit
                link += 1
            if np.int64(count) > limit:
                _largest_first(profits, int(np.int64(count)), limit)
                gained = 0.0
                for slot in range(limit):
                    gained += profits[slot]
            total += gained
        worth[row] = total


@helper
def _largest_first(values: FloatArray, count: int, wanted: int) -> None:
    """Hoare's selection: the `wanted` largest of the first `count` values go to the front."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[wanted], low, high
        while left <= right:
            while values[left] > pivot:
                left += 1
            while values[right] < pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < wanted:
            low = left
        if wanted < left:
            high = right
