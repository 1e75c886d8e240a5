"""What the public functions return."""

from pathlib import Path
from typing import Any

from optimizer.arrays import FloatArray, IntArray
from optimizer.confidence import half_width_95

FORMAT_VERSION = 1


class Result(dict[str, Any]):
    """What `--json` prints, and the `folder` that was written, if one was."""

    folder: Path | None = None


def placement_fields(placement: FloatArray) -> dict[str, float]:
    return {"height_m": float(placement[0]), "tilt_deg": float(placement[1])}


def interval_95(counts: IntArray) -> list[float] | None:
    """Of the mean of consecutive instances' counts."""
    half_width, mean = half_width_95(counts), float(counts.mean())
    return None if half_width is None else [max(0.0, mean - half_width), mean + half_width]
