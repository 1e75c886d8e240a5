"""What a page tells a reader beside its numbers: caveats, the kinds of task, and a glossary."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cosim.reports.wording import clause
from cosim.shares import percent

if TYPE_CHECKING:  # The command line imports this, and `--help` needs no schema.
    from cosim.config.schema import Scenario
    from cosim.config.task_keys import TaskKeys

Caveat = tuple[str, str]

MADE_UP_TRAFFIC = (
    "The traffic is made up.",
    "Its trips are random, not counted. Real traffic may gather elsewhere, and change the answer.",
)

STREET_MODEL = (
    "This is a simulation.",
    "It knows no hills, trees or interference, nor power supply or permits, and takes every road "
    "to be on the ground. Survey each place before building.",
)

_OF_PHASES = {
    "steered": (
        "Each link gets the whole panel.",
        "A real panel must share itself among the vehicles, and serves fewer: read these figures "
        "as the most that it could do.",
    ),
    "shared": (
        "The vehicles share an ideal panel.",
        "It has one setting at a time for all of them, as a real panel has, but no losses, and it "
        "knows exactly where they are.",
    ),
    "uniform": ("The panel is a plain mirror.", "It is not steered towards any vehicle."),
}
_NO_BUILDINGS = (
    "Buildings are left out.",
    "A signal is blocked by chance, and less often the steeper it runs. That favours tall masts.",
)
_MAPPED_BUILDINGS = (
    "Only the map's buildings block signals.",
    "Trees, hills and other vehicles do not, and a height that the map lacks is assumed.",
)
_NO_DIRECT_PATH = (
    "Every task goes by the panel.",
    "The direct path from a vehicle to a server is taken to be blocked, so this does not show "
    "whether a panel is needed.",
)
_NOT_MEASURED = (
    "Nothing here was measured.",
    "The radio follows the model of the RAISE paper, and has not been checked on this road.",
)
_SAME_MODEL = (
    "The radio is the one that the plan assumed.",
    "So this tests the plan in moving traffic, but not whether real panels are as strong, or the "
    "buildings as high.",
)

Terms = list[tuple[str, str]]


def of_one_panel(scenario: "Scenario") -> list[Caveat]:
    return [*_of_the_model(scenario), _NOT_MEASURED, *_of_the_traffic(scenario)]


def of_a_played_plan(scenario: "Scenario") -> list[Caveat]:
    return [*_of_the_traffic(scenario), _SAME_MODEL, STREET_MODEL]


def _of_the_traffic(scenario: "Scenario") -> list[Caveat]:
    is_built_in = scenario.traffic.sumo_config is None and scenario.trace.file is None
    return [MADE_UP_TRAFFIC] if is_built_in or scenario.origin.made_up_traffic else []


def in_one_line(scenario: "Scenario") -> tuple[str, str]:
    """For the terminal, as one more fact."""
    headings = (clause(heading) for heading, _ in _of_the_model(scenario))
    return "Bear in mind", "; ".join(headings)


def _of_the_model(scenario: "Scenario") -> list[Caveat]:
    buildings = _MAPPED_BUILDINGS if scenario.radio.environment == "map" else _NO_BUILDINGS
    return [buildings, _NO_DIRECT_PATH, _OF_PHASES[scenario.ris.phases]]


def of_snapshots(task: "TaskKeys") -> Terms:
    return [
        *_equipment_and_tasks(task),
        (
            "Snapshot",
            "The traffic at one moment, in which every vehicle has one task. A vehicle that is "
            "seen in several snapshots counts in each. The data files call it an instance.",
        ),
        ("Served", "A task is served when it has a reliable link to a server with room for it."),
        ("Throughput", "The number of tasks served in a snapshot, on average."),
        (
            "95% interval",
            "How far that average may be off because only some moments were sampled. It does not "
            "cover errors of the model.",
        ),
    ]


def of_a_plan(task: "TaskKeys", mode: str) -> Terms:
    terms = [
        *of_snapshots(task),
        (
            "Mount",
            "A place for one server or one panel: a pole, a wall, or one from your own list.",
        ),
        ("Points", "Percentage points of all tasks: from 50% to 55% is 5 points."),
    ]
    proven = "Proven", "Certain within the model, for this traffic and these mounts."
    return terms if mode == "score" else [*terms, proven]


def of_a_stream(task: "TaskKeys") -> Terms:
    return [
        *_equipment_and_tasks(task),
        ("Policy", "The rule that decides to which server each task is sent."),
        ("Completed", "Uploaded and computed before the deadline."),
    ]


def _equipment_and_tasks(task: "TaskKeys") -> Terms:
    kinds = task.kinds
    size = _span([kind.size_bits for kind in kinds], _size_text)
    deadline = _span([kind.deadline_s for kind in kinds], _deadline_text)
    chance = _span([kind.completion_probability for kind in kinds], _chance_text)
    by_class = ", by its class" * (len(kinds) > 1)
    return [
        (
            "Panel",
            "A flat surface that reflects radio signals in a direction that can be set: a "
            "reconfigurable intelligent surface, or RIS.",
        ),
        ("Server", "A roadside computer with an antenna, which works for passing vehicles."),
        (
            "Task",
            "A job that a vehicle hands to a server, such as finding objects in camera images. "
            f"Here {size} must be uploaded and computed within {deadline}{by_class}.",
        ),
        (
            "Reliable link",
            f"A radio path on which a task has a chance of at least {chance} to finish in time. "
            "The settings call this threshold η.",
        ),
    ]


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
            _size_text(keys.size_bits),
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


def _chance_text(probability: float) -> str:
    return f"{probability * 100:.14g}%"
