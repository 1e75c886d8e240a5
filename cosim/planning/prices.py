"""What servers and panels cost. Prices have no unit, and what exists is free."""

import math
from collections.abc import Iterable
from decimal import Decimal
from itertools import chain

import numpy as np

from cosim.city.mounts.mount_list import MountList
from cosim.config.plan_keys import DEFAULT_PRICES, PlanKeys
from cosim.errors import InputError
from cosim.observer import Observer
from optimizer.street.scene import Equipment

SAME_SPOT_M = 0.5  # It allows for positions that were rounded.
_OTHER_CURRENCY = 50  # A price of so many of our servers is not in our unit,
_OTHER_BUDGET = 1000  # and nor is such a budget.


def total_cost(prices: Iterable[float]) -> float:
    """Added as they are written, so that three at 0.1 cost 0.3 and fit a budget of 0.3."""
    return float(sum(Decimal(repr(float(price))) for price in prices))


def plan_cost(
    keys: PlanKeys, server_mount_prices: Iterable[float], panel_mount_prices: Iterable[float]
) -> float:
    """Of new servers and panels, on mounts with these prices of their own."""
    servers = ((keys.server_price, price) for price in server_mount_prices)
    panels = ((keys.panel_price, price) for price in panel_mount_prices)
    return total_cost(chain(*servers, *panels))


class PriceList:
    """For equipment that is given by its positions, and not by its mounts."""

    def __init__(self, keys: PlanKeys, mounts: MountList) -> None:
        self._keys, self._mounts = keys, mounts
        self._existing = [
            {tuple(row[:3]) for row in rows}
            for rows in (keys.existing_servers, keys.existing_panels)
        ]

    def of(self, equipment: Equipment) -> float:
        panels = equipment.panels
        servers = ((*at_m, math.nan) for at_m in equipment.server_m.tolist())
        facing = np.column_stack([panels.position_m, panels.bearing_deg]).tolist()
        server_prices, panel_prices = (
            [self._of_mount(*row) for row in rows if tuple(row[:3]) not in existing]
            for rows, existing in zip((servers, facing), self._existing, strict=True)
        )
        return plan_cost(self._keys, server_prices, panel_prices)

    def of_item(
        self, position_m: tuple[float, float, float], bearing_deg: float | None
    ) -> tuple[str | None, str, float]:
        """The kind and the name of a new item's mount, and its cost. A server has no bearing."""
        keys, mounts = self._keys, self._mounts
        price = keys.server_price if bearing_deg is None else keys.panel_price
        row = self._mount_at(*position_m, math.nan if bearing_deg is None else bearing_deg)
        if row is None:
            return None, "", float(price)
        return mounts.kinds[row], mounts.names[row], total_cost([price, mounts.price[row]])

    def _of_mount(self, x_m: float, y_m: float, height_m: float, bearing_deg: float) -> float:
        """Of the mount that it stands on, or 0."""
        if not self._mounts.price.any():
            return 0.0
        row = self._mount_at(x_m, y_m, height_m, bearing_deg)
        return 0.0 if row is None else float(self._mounts.price[row])

    def _mount_at(self, x_m: float, y_m: float, height_m: float, bearing_deg: float) -> int | None:
        """Among equals it is the cheapest that fits."""
        mounts, rows = self._mounts, self._mounts.rows_beside_x(x_m, 2 * SAME_SPOT_M)
        apart_m = np.hypot(*(mounts.position_m[rows, :2] - (x_m, y_m)).T)
        rows = rows[apart_m <= apart_m.min(initial=SAME_SPOT_M)]
        higher_m = np.abs(mounts.position_m[rows, 2] - height_m)
        turned = np.abs(mounts.bearing_deg[rows] - bearing_deg) > 0  # never where one is NaN
        fitting = rows[np.lexsort((mounts.price[rows], turned, higher_m))]
        return int(fitting[0]) if len(fitting) else None


def warn_of_mixed_currencies(keys: PlanKeys, mounts: MountList, observer: Observer) -> None:
    """Where the user's prices or budget are of quite another size, ours were likely forgotten."""
    prices = {"plan.server_price": keys.server_price, "plan.panel_price": keys.panel_price}
    ours = dict(zip(prices, DEFAULT_PRICES, strict=True))
    kept = [f"{key} is still {price:g}" for key, price in prices.items() if price == ours[key]]
    own = {key: price for key, price in prices.items() if price != ours[key]}
    own["the dearest mount's price"] = float(mounts.price.max(initial=0))
    dearest = max(own, key=own.__getitem__)
    if kept and own[dearest] >= _OTHER_CURRENCY:
        observer.warn(
            f"{dearest} is {own[dearest]:,.15g}, but {' and '.join(kept)}, our assumption; give "
            "all prices in one currency"
        )
    elif prices == ours and (keys.budget or 0) >= _OTHER_BUDGET:
        observer.warn(
            f"plan.budget is {keys.budget:,.15g}, but {' and '.join(kept)}, our assumption; give "
            "the prices in the budget's currency"
        )


def buys_nothing(keys: PlanKeys, cheapest: float) -> InputError:
    return InputError(
        f"plan.budget: {keys.budget:.15g} buys nothing, as the cheapest thing that could serve a "
        f"task costs {cheapest:.15g} with its mount; raise the budget, or give plan.server_price "
        "and plan.panel_price in its currency"
    )
