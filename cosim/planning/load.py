"""A plan under a load: the scenario's keys as a `LoadProblem`, and a simulation as fields."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.config.schema import Scenario
from cosim.config.task_keys import TaskKeys
from cosim.errors import InputError, quoted
from cosim.planning.case import StreetCase
from cosim.planning.keys import existing_of, radio_of
from cosim.traffic.simulation.inputs import seed_of
from optimizer.arrays import IntArray
from optimizer.instances import UNASSIGNED
from optimizer.queueing.delivery import Demand, Trial
from optimizer.queueing.uplink import LOSS_CAUSES, Rules
from optimizer.street.assignment import Score
from optimizer.street.candidates.offer import Offer
from optimizer.street.load.layout import spread_channels
from optimizer.street.load.paths import standing
from optimizer.street.load.problem import LoadProblem, LoadScore
from optimizer.street.scene import Equipment

LOSS_WORDS = {
    "weak_link": "weak links",
    "waiting": "waiting for the channel",
    "interference": "interference",
    "processors": "busy processors",
}

_RATE_FACTORS = 0.25, 0.5, 0.75, 1, 1.5, 2, 3  # of the curve of the share against the rate
_CURVE_TASKS = 100_000  # for each of its points but the plan's own
_CURVE_STREAM = 3  # The optimizer's own draws have the streams 0 to 2.


def rules_of(scenario: Scenario) -> Rules:
    radio, processors = radio_of(scenario), scenario.plan.server_capacity
    return Rules(
        radio.effective_bandwidth_hz,
        *radio.sinr_limits,
        rejection=10 ** (-scenario.radio.interference_rejection_db / 10),
        processors=-1 if processors is None else processors,
    )


def channels_of(scenario: Scenario) -> IntArray:
    """Of the existing servers. Without `plan.existing_channels`, they follow from the positions."""
    server_m = existing_of(scenario).server_m
    return spread_channels(server_m, scenario.radio.channels, scenario.plan.existing_channels)


def channels_for(scenario: Scenario, equipment: Equipment, records: Any) -> IntArray:
    """For a Python caller's servers: a record's own, an existing server's, or by position."""
    keys, count = scenario.plan, scenario.radio.channels
    existing = dict(zip(map(tuple, keys.existing_servers), keys.existing_channels, strict=False))
    records = records.to_dict("records") if hasattr(records, "columns") else records
    fixed = []
    for number, (record, at_m) in enumerate(zip(records, equipment.server_m.tolist(), strict=True)):
        channel = (
            record.get("channel") if hasattr(record, "keys") else getattr(record, "channel", None)
        )
        if channel is None or channel != channel:  # A table has NaN for an empty cell.
            channel = existing.get(tuple(at_m), -1)
        elif channel not in range(count):
            raise InputError(
                f"servers: entry {number} is on channel {quoted(channel)}, which does not exist; "
                f"radio.channels is {count}, and they are numbered from 0"
            )
        fixed.append(int(channel))
    return spread_channels(equipment.server_m, count, fixed)


def check_load(scenario: Scenario) -> list[str]:
    """Refuses tasks that cannot be sent in time even at the radio's top rate.

    If only some classes cannot, it returns a warning for each of them.
    """
    task, top_rate = scenario.task, radio_of(scenario).top_rate_bits_per_s
    names = [f"a task of the class {quoted(each.name)}" for each in task.classes] + ["a task"]
    too_large = [
        f"{name} has {kind.upload_bits / 8000:,.6g} kB, which takes "
        f"{1000 * kind.upload_bits / top_rate:,.4g} ms at this radio's top rate of "
        f"{top_rate / 1e6:,.4g} Mbit/s, but its deadline leaves {1000 * kind.window_s:,.4g} ms for "
        "the upload"
        for name, kind in zip(names, task.kinds, strict=False)
        if kind.upload_bits / top_rate > kind.window_s
    ]
    if len(too_large) == len(task.kinds):
        raise InputError(
            f"no task can be sent in time: {too_large[0]}; give a smaller --task-size, such as "
            "100kB, or raise task.deadline_s or radio.bandwidth_mhz"
        )
    return [f"{text}, so none of these tasks is served" for text in too_large]


def load_problem(scenario: Scenario, case: StreetCase, offer: Offer) -> LoadProblem | None:
    """None for a coverage plan."""
    if (rate_per_s := scenario.plan.task_rate_per_s) is None:
        return None
    return LoadProblem(
        standing(case.scene, scenario.road_grid.cell_m, ~case.in_tunnel),
        _demand_of(scenario.task, case, rate_per_s),
        rules_of(scenario),
        offer,
        scenario.radio.channels,
        scenario.plan.existing_channels,
        seed_of(scenario),
    )


def _demand_of(task: TaskKeys, case: StreetCase, rate_per_s: float) -> Demand:
    """Its classes are those of `task.kinds`."""
    kinds, vehicle_kind = task.kinds, np.zeros(case.scene.task_count, np.int64)
    mix = np.ones((1, 1))
    if task.classes:
        types = [kind for frame in case.covered for kind in frame.declared_types()]
        names, type_number = np.unique(types, return_inverse=True)
        shares = np.array(
            [[c.share * c.takes(name) for c in task.classes] for name in names.tolist()]
        )
        shares = np.column_stack([shares, ~shares.any(axis=1)])[:, : len(kinds)]
        mix, kind_of_type = np.unique(
            shares / shares.sum(axis=1)[:, None], axis=0, return_inverse=True
        )
        vehicle_kind = kind_of_type.ravel()[type_number]
    columns = np.array(
        [(each.upload_bits, each.deadline_s, each.compute_s) for each in kinds], float
    )
    return Demand(
        rate_per_s, case.scene.instances.first_vehicle, vehicle_kind, mix, *columns.T.copy()
    )


def as_score(load: LoadScore) -> Score:
    """Each vehicle's path, and the delivered share of its tasks as its probability."""
    network, demand = load.network, load.trial.demand
    servers, path = len(network.channel), network.best_paths()
    raised, delivered = load.delivery.by_vehicle(demand.vehicle_count)
    linked = delivered > 0
    probability = delivered / np.maximum(raised, 1)
    snapshot = np.repeat(np.arange(len(demand.first_vehicle) - 1), np.diff(demand.first_vehicle))
    return Score(
        server=np.where(linked, np.append(network.path_server, 0)[path], UNASSIGNED),
        panel=np.where(linked & (path >= servers), path - servers, UNASSIGNED),
        probability=probability,
        linked=linked,
        assigned_by_instance=np.bincount(snapshot[linked], minlength=len(demand.first_vehicle) - 1),
        capacity_needed=np.zeros(servers, np.int64),
        panel_adds=np.zeros(len(network.path_server) - servers, np.int64),
        fractional_solutions=0,
    )


def load_fields(load: LoadScore) -> dict[str, Any]:
    """The result's `load`, without the parts that take further simulations."""
    delivery, demand = load.delivery, load.trial.demand
    share, half_width = delivery.share, delivery.half_width_95
    latency_s = delivery.latency_s[delivery.delivered].astype(float)
    return {
        "task_rate_per_s": demand.rate_per_s,
        "tasks": len(delivery.outcome),
        "delivered": len(latency_s),
        "interval_95": [max(0.0, share - half_width), min(1.0, share + half_width)],
        "latency_s": {
            "mean": float(latency_s.mean()) if len(latency_s) else None,
            "p95": float(np.quantile(latency_s, 0.95)) if len(latency_s) else None,
        },
        "lost": _lost(delivery.outcome),
    }


def vehicle_fields(load: LoadScore, vehicle: int) -> dict[str, Any]:
    """What became of the simulated tasks of one vehicle in one snapshot."""
    own = load.delivery.sender == vehicle
    return {
        "task_rate_per_s": load.trial.demand.rate_per_s,
        "tasks": int(own.sum()),
        "delivered": int(load.delivery.delivered[own].sum()),
        "lost": _lost(load.delivery.outcome[own]),
    }


def _lost(outcome: NDArray[np.int8]) -> dict[str, int]:
    return {cause: int(np.count_nonzero(outcome == code)) for cause, code in LOSS_CAUSES.items()}


def share_without_interference(load: LoadScore) -> float:
    network = load.network
    return load.trial.simulate(network._replace(rules=network.rules._replace(rejection=0.0))).share


def rate_curve(load: LoadScore, seed: int) -> list[dict[str, float]]:
    """The share at other rates of tasks. A rate that is past the limit on tasks is left out."""
    demand, curve = load.trial.demand, []
    for factor in _RATE_FACTORS:
        other = demand.at_rate(float(f"{factor * demand.rate_per_s:.12g}"))
        if factor == 1:
            curve.append({"task_rate_per_s": demand.rate_per_s, "share": load.delivery.share})
        elif other.is_within_limit():
            share = Trial(other, (seed, _CURVE_STREAM), _CURVE_TASKS).simulate(load.network).share
            curve.append({"task_rate_per_s": other.rate_per_s, "share": share})
    return curve


def class_fields(task: TaskKeys, load: LoadScore) -> dict[str, Any]:
    """A result's `classes`, or nothing. The counts are scaled to one task for each vehicle."""
    delivery, demand, classes = load.delivery, load.trial.demand, {}
    for number, each in enumerate(task.classes):
        delivered = delivery.delivered[delivery.task_class == number]
        share = float(delivered.mean()) if len(delivered) else None
        vehicles = round(float(demand.class_shares[number]) * demand.vehicle_count)
        classes[each.name] = {
            "vehicles": vehicles,
            "assigned": round((share or 0) * vehicles),
            "share": share,
        }
    return {"classes": classes} if classes else {}


def served_by_instance(load: LoadScore) -> list[float]:
    """The delivered share of each snapshot, times its vehicles."""
    first = load.trial.demand.first_vehicle
    raised, delivered = (
        np.diff(np.append(0, np.cumsum(each))[first])
        for each in load.delivery.by_vehicle(first[-1])
    )
    return list((np.diff(first) * delivered / np.maximum(raised, 1)).tolist())


def path_counts(load: LoadScore) -> tuple[IntArray, IntArray]:
    """The result's `assigned`, divided among the servers and the panels by what each delivers."""
    delivery, network = load.delivery, load.network
    assigned = round(delivery.share * load.trial.demand.vehicle_count)
    paths, servers = len(network.path_server), len(network.channel)
    exact = np.bincount(delivery.path[delivery.delivered], minlength=paths).astype(float)
    exact *= assigned / max(1, exact.sum())
    counts = np.floor(exact).astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: assigned - counts.sum()]] += 1
    return np.bincount(network.path_server, counts, servers).astype(np.int64), counts[servers:]


def busy_shares(load: LoadScore) -> list[float]:
    """For each server, the share of the time in which it receives."""
    delivery, network = load.delivery, load.network
    sent = delivery.path >= 0
    server = network.path_server[delivery.path[sent]]
    air_time_s = np.bincount(server, delivery.air_time_s[sent], len(network.channel))
    return list(np.minimum(air_time_s / delivery.counted_s, 1).tolist())
