"""What SUMO's programs print: the reason for a failure, and warnings that bear on the traffic."""

import re
from collections import Counter
from collections.abc import Iterable

from cosim.errors import CosimError, InputError

_SYSTEM_LIBRARIES = "libgl1 libx11-6 libxext6 libxrender1 libatomic1 libexpat1"
_MAX_REASON_LINES = 6
_MAX_EXAMPLE_LETTERS = 200
# A warning counts for the first kind that it fits. The others tell of nothing that moves a
# vehicle from where it would be: emergency braking, the end of a teleport, an odd signal plan.
_KINDS = {
    kind: re.compile(pattern)
    for kind, pattern in {
        "errors that it went on after": r"^Error: (?!Answered with error)",
        "vehicles ignored because their route file is not sorted by departure": "should be sorted",
        "collisions": r"^(?!.*SSM device).*(collision with|collision participant|Collision of)",
        "vehicles teleported": r"Teleporting vehicle",
        "vehicles removed": r"Removing vehicle|vehicle will be removed",
        "vehicles that could not depart as asked": r"not be able to depart|Invalid depart",
        "vehicles without a valid route": (
            r"No route for vehicle|has no (valid )?route|No connection between edge"
        ),
        "stops skipped": r"Vehicle '.*' (skips (unreachable )?|aborts )stop",
    }.items()
}


def failure(program: str, output: str, fallback: str) -> CosimError:
    """SUMO's own reason. It reports faults of the input as errors; anything else is a crash."""
    lines = [
        line.strip()
        for line in output.splitlines()
        if line.strip() and not line.startswith(("Warning:", "Error: Answered with error"))
    ]
    if any("error while loading shared libraries" in line for line in lines):
        return CosimError(f"{lines[-1]}; on Debian or Ubuntu: apt-get install {_SYSTEM_LIBRARIES}")
    first = next((row for row, line in enumerate(lines) if line.startswith("Error:")), None)
    if first is None:
        return CosimError(" ".join([f"{program} {fallback}.", *lines[-_MAX_REASON_LINES:]]))
    reason = dict.fromkeys(line for line in lines[first:] if not line.startswith("Quitting"))
    return InputError(f"{program} says: {' '.join(list(reason)[:_MAX_REASON_LINES])}")


def traffic_warnings(lines: Iterable[str]) -> list[str]:
    """One for each kind, with its count and SUMO's first words on it."""
    counts: Counter[str] = Counter()
    first: dict[str, str] = {}
    for line in lines:
        if line.startswith(("Warning: ", "Error: ")):
            kind = next((kind for kind, pattern in _KINDS.items() if pattern.search(line)), None)
            if kind:
                counts[kind] += 1
                first.setdefault(kind, line.partition(" ")[2].strip())
    return [
        f"SUMO warns of {kind}: {count:,}. The first: {first[kind][:_MAX_EXAMPLE_LETTERS]}"
        for kind, count in counts.items()
    ]
