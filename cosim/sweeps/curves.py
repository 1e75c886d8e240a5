"""A sweep's table as curves against each varied key."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from cosim.sweeps.points import settings_text, value_text
from cosim.sweeps.table import Row, mean_over_seeds


class Curves(NamedTuple):
    """A curve for each method and each combination of the other keys, averaged over the seeds."""

    key: str
    values: dict[str, Any]  # of the key, by their text
    # By the curve's label, then by the value's text: throughput, its half width, and `measures`.
    means: dict[str, dict[str, tuple[float, ...]]]


def curves_of(rows: Sequence[Row], keys: Sequence[str], *, independent_seeds: bool) -> list[Curves]:
    finished = [row for row in rows if row["status"] == "ok"]
    by_method = len({row["method"] for row in finished}) > 1 and "search.method" not in keys
    found, measures = [], ("height_m", "tilt_deg")
    if measures[0] not in rows[0]:
        measures = ("direct_only_throughput", "one_more_server_throughput")
    for key in keys if finished else ():
        others = [other for other in keys if other != key] + ["method"] * by_method
        lines: dict[str, dict[str, list[Row]]] = {}
        for row in finished:
            label = settings_text({name: row[name] for name in others})
            lines.setdefault(label, {}).setdefault(value_text(row[key]), []).append(row)
        means = {
            label: {
                text: tuple(
                    mean_over_seeds(seeds, measures, independent=independent_seeds).values()
                )
                for text, seeds in line.items()
            }
            for label, line in lines.items()
        }
        found.append(Curves(key, {value_text(row[key]): row[key] for row in finished}, means))
    return found
