"""The version of the stored format, and how a folder with no ledger is recognised.

A folder of any earlier version opens.
"""

from pathlib import Path

from cosim.config.faults import all_keys
from cosim.storage.writers import SCENARIO_HEADING, read_record

FORMAT_VERSION = 1
POINT_INDEX = "points/index.json"

_HEAD_BYTES = 4096
_OWN_BEGINNINGS = {
    "scenario.yaml": f"# {SCENARIO_HEADING}",
    "tasks.csv": "task,time_s,vehicle,u_m,v_m,outcome,",
}


def listed_points(folder: Path) -> list[str] | None:
    """The keys of a sweep's points; None if the folder holds no sweep."""
    index = read_record(folder / POINT_INDEX)
    points = index.get("points")
    return points if "format_version" in index and isinstance(points, list) else None


def files_without_ledger(folder: Path) -> list[str]:
    """What cosim wrote there. Format 1 does not require a ledger, and then the result tells."""
    result, names = read_record(folder / "result.json"), []
    versions = result.get("versions")
    if "format_version" in result and isinstance(versions, dict) and "cosim" in versions:
        names = ["result.json", *_files_of(result)]
    elif listed_points(folder) is not None and _looks_own(folder / "scenario.yaml"):
        plots = (f"{key}.{ending}" for key in all_keys() for ending in ("png", "pdf"))
        names = ["scenario.yaml", "sweep.csv", *plots]
    elif all(_looks_own(folder / name) for name in _OWN_BEGINNINGS):  # a live run that was killed
        names = list(_OWN_BEGINNINGS)
    return [name for name in names if _looks_own(folder / name)]


def _files_of(result: dict[str, object]) -> list[str]:
    if isinstance(stems := result.get("figures"), list):
        figures = (f"{stem}.{ending}" for stem in stems for ending in ("pdf", "png", "csv"))
        return ["index.html", "claims.csv", *figures]
    if "outcomes" in result:
        return ["scenario.yaml", "report.html", "tasks.csv"]
    names = ["scenario.yaml", "report.html", "trace.fcd.xml.gz"]
    names += ["assignments.csv", "throughput_map.csv"]
    return names + (["shared_links.csv", "phases.npy"] if "shared_phases" in result else [])


def _looks_own(path: Path) -> bool:
    if not path.is_file():
        return False
    if path.suffix == ".html":
        return b"<footer>cosim " in path.read_bytes()
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES).startswith(_OWN_BEGINNINGS.get(path.name, "").encode())
