"""The words that a page cannot do without, with the scenario's own numbers."""

from cosim.config.schema import TaskKeys

Terms = list[tuple[str, str]]


def of_snapshots(task: TaskKeys) -> Terms:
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


def of_a_plan(task: TaskKeys) -> Terms:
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


def of_a_stream(task: TaskKeys) -> Terms:
    return [
        *_equipment_and_tasks(task),
        ("Policy", "The rule that decides to which server each task is sent."),
        ("Completed", "Uploaded and computed before the deadline."),
    ]


def _equipment_and_tasks(task: TaskKeys) -> Terms:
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
