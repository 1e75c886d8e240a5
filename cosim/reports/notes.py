"""What a page tells a reader beside its numbers: caveats, and a glossary of its words."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:  # The command line imports this, and `--help` needs no schema.
    from cosim.config.schema import Scenario, TaskKeys

Caveat = tuple[str, str]

MADE_UP_TRAFFIC = (
    "The traffic is made up.",
    "Its trips are random, not counted. Real traffic may gather elsewhere, and change the answer.",
)

STREET_MODEL = (
    "This is a simulation.",
    "It knows no hills, bridges, trees or interference, nor prices, power supply or permits. "
    "Survey each place before building.",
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
    headings = (heading[0].lower() + heading[1:-1] for heading, _ in _of_the_model(scenario))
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


def of_a_plan(task: "TaskKeys") -> Terms:
    return [
        *of_snapshots(task),
        (
            "Mount",
            "A place for one server or one panel: a pole, a wall, or one from your own list.",
        ),
        ("Points", "Percentage points of all tasks: from 50% to 55% is 5 points."),
        (
            "Proven",
            "Certain within the model, for this traffic and these mounts. The servers are "
            "chosen first and the panels for them, so other servers might suit panels better.",
        ),
    ]


def of_a_stream(task: "TaskKeys") -> Terms:
    return [
        *_equipment_and_tasks(task),
        ("Policy", "The rule that decides to which server each task is sent."),
        ("Completed", "Uploaded and computed before the deadline."),
    ]


def _equipment_and_tasks(task: "TaskKeys") -> Terms:
    return [
        (
            "Panel",
            "A flat surface that reflects radio signals in a direction that can be set: a "
            "reconfigurable intelligent surface, or RIS.",
        ),
        ("Server", "A roadside computer with an antenna, which works for passing vehicles."),
        (
            "Task",
            f"A job that a vehicle hands to a server, such as finding objects in camera images. "
            f"Here {_size_text(task.size_bits)} must be uploaded and computed within "
            f"{task.deadline_s * 1000:,.6g}\xa0ms.",
        ),
        (
            "Reliable link",
            f"A radio path on which a task has a chance of at least "
            f"{task.completion_probability * 100:.6g}% to finish in time. The settings call this "
            "threshold η.",
        ),
    ]


def _size_text(bits: float) -> str:
    return f"{bits / 8e6:,.1f}\xa0MB" if bits >= 8e6 else f"{bits / 8e3:,.3g}\xa0kB"
