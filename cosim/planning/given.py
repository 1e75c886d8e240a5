"""Equipment that the user gives, in a file or in the editor, and that a plan has to keep.

The optimizer takes all of it as existing, and so as free. `add_prices` then puts the prices of
the new items back into the result.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

from cosim.config.loading import load_scenario
from cosim.config.plan_keys import ONLY_SCORE, PANEL_FIELDS, SERVER_FIELDS, PlanKeys
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.planning.keys import equipment_of, with_question
from cosim.planning.load import channels_for
from cosim.planning.prices import PriceList, total_cost
from cosim.result import Result
from optimizer.street.scene import Equipment

Kind = Literal["server", "panel"]
KINDS: tuple[Kind, Kind] = "server", "panel"


class Item(NamedTuple):
    """A server or a panel. The fields have the names that they have in a result."""

    kind: Kind
    x_m: float
    y_m: float
    height_m: float
    bearing_deg: float = 0.0  # of a panel, as are the next two
    tilt_deg: float = 0.0
    server: int = 0
    channel: int | None = None  # of a server under a load; None: it follows from the position
    existing: bool = False
    name: str = ""  # the user's own, for an item that stands on no named mount

    @property
    def xy_m(self) -> tuple[float, float]:
        return self.x_m, self.y_m

    @property
    def position_m(self) -> tuple[float, float, float]:
        return self.x_m, self.y_m, self.height_m


def items_of_result(result: Mapping[str, Any]) -> list[Item]:
    """The servers and then the panels, which is the order of every list of items."""
    server_fields, panel_fields = (*SERVER_FIELDS, "existing"), (*PANEL_FIELDS, "existing")
    kinds: dict[Kind, tuple[str, ...]] = {"server": server_fields, "panel": panel_fields}
    return [
        Item(
            kind,
            **{name: each[name] for name in names},
            channel=each.get("channel"),
            name=each.get("name") or "",
        )
        for kind, names in kinds.items()
        for each in result[f"{kind}s"]
    ]


def of_kind(items: Sequence[Item], kind: Kind) -> list[Item]:
    return [item for item in items if item.kind == kind]


def _rows(items: Sequence[Item]) -> tuple[list[Any], list[Any]]:
    panels = of_kind(items, "panel")
    return (
        [item.position_m for item in of_kind(items, "server")],
        [(*item.position_m, item.bearing_deg, item.tilt_deg, item.server) for item in panels],
    )


def equipment_of_items(items: Sequence[Item], scenario: Scenario) -> Equipment:
    return equipment_of(*_rows(items), scenario.plan.server_capacity)


def channels_of_items(items: Sequence[Item], scenario: Scenario) -> list[int]:
    """Of the servers, as `PlanningProblem.evaluate` chooses them. Empty for a coverage plan."""
    if scenario.plan.task_rate_per_s is None:
        return []
    equipment, servers = equipment_of_items(items, scenario), of_kind(items, "server")
    return list(channels_for(scenario, equipment, servers).tolist())


def as_existing_keys(items: Sequence[Item], scenario: Scenario) -> dict[str, Any]:
    """The `plan` keys under which these items replace the scenario's existing equipment."""
    servers, panels = _rows(items)
    channels = channels_of_items(items, scenario)
    return {"existing_servers": servers, "existing_panels": panels, "existing_channels": channels}


def price_fields(item: Item, prices: PriceList) -> dict[str, Any]:
    """Its `existing`, `mount`, `name` and `cost`, as in a result."""
    if item.existing:
        return {"existing": True, "mount": None, "name": item.name, "cost": 0.0}
    bearing_deg = item.bearing_deg if item.kind == "panel" else None
    mount, name, cost = prices.of_item(item.position_m, bearing_deg)
    return {"existing": False, "mount": mount, "name": name or item.name, "cost": cost}


def cost_of_items(items: Sequence[Item], prices: PriceList) -> float:
    return total_cost(price_fields(item, prices)["cost"] for item in items)


def with_addition(
    scenario: Scenario,
    budget: float | None,
    target_share: float | str | None,
    servers: int | None,
    panels: int | None,
    joint: bool | None,
) -> Scenario:
    """As `with_question`, but the scenario's own question is dropped: by default, add nothing."""
    only_score = load_scenario(scenario, {"plan": ONLY_SCORE})
    return with_question(only_score, budget, target_share, servers, panels, joint)


def budget_left(budget: float | None, cost: float) -> float | None:
    """A budget is for the whole plan, and so includes the cost of what is kept."""
    if budget is None:
        return None
    if cost > budget:
        raise InputError(
            f"plan.budget: the equipment that is kept costs {cost:,.15g}, which is more than the "
            f"budget of {budget:,.15g}. The budget is for the whole plan; to spend that much more, "
            f"give {total_cost([cost, budget]):.15g}"
        )
    return total_cost([budget, -cost])


@contextmanager
def explaining_costs(cost: float, keys: PlanKeys) -> Iterator[None]:
    """A refusal of the budget names sums that leave out this cost of what is kept."""
    try:
        yield
    except InputError as error:
        if not cost or keys.budget is None or "budget" not in str(error):
            raise
        raise InputError(
            f"{error} (these sums are in addition to {cost:,.15g} for the equipment that is kept)"
        ) from None


def add_prices(
    result: Result, items: Sequence[Item], prices: PriceList, budget: float | None
) -> None:
    """Changes the result of a plan in which the items counted as existing."""
    kept: dict[str, Any] = {}
    for kind in KINDS:
        own = of_kind(items, kind)
        for fields, item in zip(result[f"{kind}s"], own, strict=False):
            fields |= price_fields(item, prices)
        kept[f"{kind}s"] = sum(not item.existing for item in own)
    kept["cost"] = cost_of_items(items, prices)
    result["kept"] = kept if kept["servers"] or kept["panels"] else None
    if result["budget"] is not None:
        result["budget"] = budget
    for name in ("cost", "cost_bound"):
        if result[name] is not None:
            result[name] = total_cost([result[name], kept["cost"]])
    if kept["panels"]:  # No plan that keeps them is a plan without new panels.
        result.update(servers_only=None, frontier_servers_only=None, panel_break_even_price=None)
    frontiers = [*(result["frontier"] or ()), *(result["frontier_servers_only"] or ())]
    for option in filter(None, [result["servers_only"], *frontiers]):
        option["cost"] = total_cost([option["cost"], kept["cost"]])
        option["servers"] += kept["servers"]
        option["panels"] += kept["panels"]
