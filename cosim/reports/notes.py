"""What a page tells a reader beside its numbers: caveats, the kinds of task, and a glossary."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cosim.reports.wording import counted
from cosim.shares import percent, percent_as_given

if TYPE_CHECKING:  # The command line imports this, and `--help` needs no schema.
    from cosim.config.schema import Scenario
    from cosim.config.task_keys import TaskKeys

Caveat = tuple[str, str]
Terms = list[tuple[str, str]]

_OF_PHASES = {
    "steered": (
        "Each link gets the whole panel.",
        "A real panel is shared among the vehicles, and serves fewer of them. These figures are "
        "therefore an upper limit.",
    ),
    "shared": (
        "The vehicles share an ideal panel.",
        "Like a real panel, it has one setting at a time for all vehicles. But it has no losses, "
        "and it knows their exact positions.",
    ),
    "uniform": ("The panel is a plain mirror.", "It is not steered towards any vehicle."),
}
_NO_BUILDINGS = (
    "Buildings are not modelled.",
    "Blocking is random, and the probability of line of sight rises with the elevation angle. This "
    "favours tall masts.",
)
_MAPPED_BUILDINGS = (
    "Only the map's buildings block signals.",
    "Trees, hills and other vehicles do not. Where the map gives no height, one is assumed.",
)
_NO_DIRECT_PATH = (
    "Every task is sent through the panel.",
    "The direct path from a vehicle to a server is assumed to be blocked, so this result does not "
    "show whether a panel is needed.",
)
_NOT_MEASURED = (
    "Nothing here was measured.",
    "The channel follows the model of the RAISE paper, and has not been checked on this road.",
)
_SAME_MODEL = (
    "The channel model is the one that the plan assumed.",
    "This run tests the plan in moving traffic. It does not test the strength of real panels, or "
    "the heights of the buildings.",
)


def of_one_panel(scenario: "Scenario") -> list[Caveat]:
    measured = [] if scenario.radio.own_leg_gain else [_NOT_MEASURED]
    return [*_of_the_model(scenario), radio_caveat(scenario), *measured, *_of_the_traffic(scenario)]


def of_a_played_plan(scenario: "Scenario") -> list[Caveat]:
    radio = radio_caveat(scenario), path_loss_caveat(scenario)
    return [*radio, *_of_the_traffic(scenario), _SAME_MODEL, street_model_caveat(scenario)]


def radio_caveat(scenario: "Scenario") -> Caveat:
    """The radio that a page assumed."""
    radio = scenario.radio
    text = (
        f"It uses {radio.frequency_ghz:g} GHz and channels of {radio.bandwidth_mhz:g} MHz, with a "
        f"transmit power of {radio.tx_power_dbm:g} dBm, a total gain of "
        f"{10 * math.log10(radio.effective_gain):.3g} dB and noise of "
        f"{radio.effective_noise_dbm:.3g} dBm."
    ).replace(" -", " −")
    if radio.matching_profile:
        return f"The radio is the profile {radio.matching_profile}.", text
    if radio.has_papers_link_budget:
        text += f" Its link budget is {_against_standard(scenario)}."
        return "The radio is that of the RAISE paper.", text
    return "The radio is your own.", text


def radio_in_short(scenario: "Scenario") -> str:
    radio = scenario.radio
    text = f"{radio.frequency_ghz:g} GHz, {radio.bandwidth_mhz:g} MHz"
    if radio.matching_profile:
        text = f"{radio.matching_profile}, {text}"
    elif radio.has_papers_link_budget:
        text += f", {_against_standard(scenario)}"
    else:
        text += f", link budget {radio.link_budget_db:.0f} dB"
    return f"{text}; {task_in_short(scenario.task)}"


def _against_standard(scenario: "Scenario") -> str:
    """Against the profile nr-v2x at the same bandwidth."""
    from cosim.config.radio_keys import PROFILES, RadioKeys

    keys = PROFILES["nr-v2x"] | {"bandwidth_mhz": scenario.radio.bandwidth_mhz}
    standard = RadioKeys.model_validate(keys)
    more_db = scenario.radio.link_budget_db - standard.link_budget_db
    return f"{abs(more_db):.0f} dB {'better' if more_db > 0 else 'worse'} than 3GPP's"


def task_in_short(task: "TaskKeys") -> str:
    size = _span([kind.upload_bits for kind in task.kinds], _size_text)
    deadline = _span([kind.deadline_s for kind in task.kinds], _deadline_text)
    return f"tasks of {size} within {deadline}".replace("\xa0", " ")


def path_loss_caveat(scenario: "Scenario") -> Caveat:
    """The laws of the direct path in the street model."""
    street, heading = scenario.street, f"The path loss {path_loss_in_short(scenario)}."
    if scenario.plan.own_path_loss:
        return heading, "Paths through panels keep the built-in law."
    sentences = [
        f"{where}, it is {law[0]:.1f} dB at 1 m plus {law[1]:.1f} dB for each decade of distance, "
        f"with a standard deviation of {law[2]:.1f} dB."
        for where, law in (
            ("In line of sight", street.clear_law),
            ("Behind buildings", street.blocked_law),
        )
        if law
    ]
    if len(sentences) < 2:
        sentences.append("cosim calibrate fits the path loss to a drive test in your city.")
    return heading, " ".join(sentences)


def path_loss_in_short(scenario: "Scenario") -> str:
    """What follows "the path loss"."""
    if name := scenario.plan.own_path_loss:
        return f"is given by the function {name}"
    own = [scenario.street.clear_law, scenario.street.blocked_law]
    if all(own):
        return "follows your own laws"
    return f"follows {'your own law and ' if any(own) else ''}3GPP TR 37.885"


def street_model_caveat(scenario: "Scenario") -> Caveat:
    interference = "" if scenario.plan.task_rate_per_s else "interference, "
    trees = "" if scenario.trees.files else "trees, "
    return (
        "This is a simulation.",
        f"It does not model {interference}{trees}hills, power supply or permits. Survey each site "
        "before you build.",
    )


def made_up_traffic(scenario: "Scenario") -> Caveat:
    if counts := scenario.origin.traffic_counts:
        return (
            f"The traffic is fitted to {counted(counts, 'hourly count')}.",
            f"The GEH statistic is under 5 at {scenario.origin.traffic_counts_met:,} of them. On "
            "streets that are far from every count, the traffic is made up.",
        )
    return (
        "The traffic is made up.",
        "Its trips are random, and are not based on counts. Real traffic may use other streets, "
        "which would change the result.",
    )


def _of_the_traffic(scenario: "Scenario") -> list[Caveat]:
    is_built_in = scenario.traffic.sumo_config is None and scenario.trace.file is None
    return [made_up_traffic(scenario)] if is_built_in or scenario.origin.made_up_traffic else []


def in_one_line(scenario: "Scenario") -> tuple[str, str]:
    """For the terminal, as one more fact."""
    blocking = "your own leg gain" if scenario.radio.own_leg_gain else "no buildings"
    if scenario.radio.environment == "map":
        blocking = "only buildings block"
    panel = {
        "steered": "each link gets the whole panel",
        "shared": "an ideal shared panel",
        "uniform": "the panel is a plain mirror",
    }
    return "Assumptions", f"{blocking}; no direct path; {panel[scenario.ris.phases]}"


def _of_the_model(scenario: "Scenario") -> list[Caveat]:
    own = scenario.radio.own_leg_gain
    text = f"The function {own} gives the gain of each leg, and its probability of line of sight."
    channel = [("The channel is your own.", text)] if own else []
    if scenario.radio.environment == "map":
        channel.append(_MAPPED_BUILDINGS)
    return [*(channel or [_NO_BUILDINGS]), _NO_DIRECT_PATH, _OF_PHASES[scenario.ris.phases]]


def of_snapshots(task: "TaskKeys") -> Terms:
    return [
        *_equipment_and_tasks(task),
        _reliable_link(task),
        (
            "Snapshot",
            "The traffic at one moment, in which every vehicle has one task. A vehicle that is "
            "seen in several snapshots counts in each. The data files call it an instance.",
        ),
        ("Served", "A task is served if it has a reliable link to a server with free capacity."),
        ("Throughput", "The mean number of tasks that are served in a snapshot."),
        (
            "95% interval",
            "The uncertainty of that mean, because only some moments were sampled. It does not "
            "include errors of the model.",
        ),
    ]


def _of_a_load(task: "TaskKeys") -> Terms:
    return [
        *_equipment_and_tasks(task),
        (
            "Snapshot",
            "The positions of the vehicles at one moment. In each snapshot, the vehicles send "
            "tasks at random times, and share each server's channel.",
        ),
        ("Delivered", "A task is delivered if it is uploaded and computed before its deadline."),
        (
            "95% interval",
            "The uncertainty that comes from the random draws, for these snapshots. It does not "
            "include other traffic, or errors of the model.",
        ),
    ]


def of_a_plan(task: "TaskKeys", *, has_load: bool, has_bound: bool) -> Terms:
    terms = [
        *(_of_a_load(task) if has_load else of_snapshots(task)),
        ("Mount", "A place for one server or one panel: a pole, a wall, or one from your list."),
        ("Points", "Percentage points of all tasks: from 50% to 55% is 5 points."),
    ]
    proven = "Proven", "Certain within the model, for this traffic and these mounts."
    return [*terms, proven] if has_bound else terms


def of_a_stream(task: "TaskKeys") -> Terms:
    return [
        *_equipment_and_tasks(task),
        _reliable_link(task),
        ("Policy", "The rule that decides to which server each task is sent."),
        ("Completed", "Uploaded and computed before the deadline."),
    ]


def _equipment_and_tasks(task: "TaskKeys") -> Terms:
    kinds = task.kinds
    size = _span([kind.upload_bits for kind in kinds], _size_text)
    deadline = _span([kind.deadline_s for kind in kinds], _deadline_text)
    by_class = ", depending on its class" if len(kinds) > 1 else ""
    return [
        (
            "Panel",
            "A reconfigurable intelligent surface (RIS): a flat surface that reflects radio "
            "signals in a direction that can be set.",
        ),
        (
            "Server",
            "A roadside unit (RSU): a computer with an antenna, which computes the tasks of "
            "passing vehicles.",
        ),
        (
            "Task",
            "A job that a vehicle sends to a server, such as finding objects in camera images. "
            f"Here {size} must be uploaded and computed within {deadline}{by_class}.",
        ),
    ]


def _reliable_link(task: "TaskKeys") -> tuple[str, str]:
    chance = _span([kind.completion_probability for kind in task.kinds], percent_as_given)
    return (
        "Reliable link",
        f"A radio path on which a task finishes in time with a probability of at least {chance}. "
        "The settings call this threshold η.",
    )


def class_table(
    result: Mapping[str, Any], task: "TaskKeys"
) -> tuple[Sequence[str], list[list[str]]]:
    """Its columns and rows: what each class of task is, and how it is served."""
    groups = [(own.name, task.of_class(own), result["classes"][own.name]) for own in task.classes]
    rest = {
        name: result[name] - sum(g[2][name] for g in groups) for name in ("vehicles", "assigned")
    }
    if groups and rest["vehicles"]:
        groups.append(("(no class)", task, rest))
    rows = [
        [
            name,
            _size_text(keys.upload_bits),
            _deadline_text(keys.deadline_s),
            f"{counts['vehicles']:,}",
            percent(counts["assigned"] / counts["vehicles"]) if counts["vehicles"] else "–",
        ]
        for name, keys, counts in groups
    ]
    return ("Class", "Size", "Deadline", "Tasks", "Served"), rows


def _span(values: Sequence[float], text_of: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys(map(text_of, (min(values), max(values)))))


def _size_text(bits: float) -> str:
    return f"{bits / 8e6:,.1f}\xa0MB" if bits >= 7.996e6 else f"{bits / 8e3:,.3g}\xa0kB"


def _deadline_text(deadline_s: float) -> str:
    return f"{deadline_s * 1000:,.6g}\xa0ms"
