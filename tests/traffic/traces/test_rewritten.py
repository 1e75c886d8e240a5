"""A trace in any supported unit, clock and row order gives the same result."""

from random import Random

import pyarrow.csv
import pyarrow.parquet
import pytest

from tests.support import replay, totals
from tests.traffic.traces.tables import EVE, MORNING, Read, dated, road, write

UNIX_S = int(MORNING.timestamp())
DAY_S = 8 * 3600 + 15 * 60 + 20
# The header, how a time is spelled, what time 0 then is, and the keys that it needs.
CLOCKS = {
    "seconds": ("time", str, 0, {}),
    "ms in the header": ("timestamp_ms", lambda t: round(t * 1000), 0, {}),
    "µs in brackets": ("Time [µs]", lambda t: round(t * 1e6), 0, {}),
    "minutes": ("t_min", lambda t: f"{t / 60:.7f}", 0, {}),
    "frames": ("frame", lambda t: round(t * 30), 0, {"time_unit_s": 1 / 30}),
    "spreadsheet days": (
        "time",
        lambda t: f"{9 + t / 86400:.10f}",
        777_600,
        {"time_unit_s": 86400},
    ),
    "Unix s": ("time", lambda t: UNIX_S + t, UNIX_S, {}),
    "Unix ms": ("time", lambda t: round((UNIX_S + t) * 1000), UNIX_S, {}),
    "Unix µs": ("time", lambda t: round((UNIX_S + t) * 10**6), UNIX_S, {}),
    "Unix ns": ("time", lambda t: round(UNIX_S + t) * 10**9, UNIX_S, {}),
    "ISO with a zone": ("time", dated("%Y-%m-%dT%H:%M:%S%z", zone_hours=-5), UNIX_S, {}),
    "slashes": ("time", dated("%Y/%m/%d %H:%M:%S"), UNIX_S, {}),
    "day first": ("time", dated("%d/%m/%Y %H:%M:%S"), UNIX_S, {}),
    "month first": ("time", dated("%m/%d/%y %I:%M:%S %p"), UNIX_S, {}),
    "dots": ("datetime", dated("%d.%m.%Y %H:%M:%S.000 UTC"), UNIX_S, {}),
    "a month's name": ("time", dated("%a %d-%b-%Y %H:%M:%S %z", zone_hours=2), UNIX_S, {}),
    "a packed date": ("time", dated("%Y%m%d%H%M%S"), UNIX_S, {}),
    "time of day": ("time", dated("%H:%M:%S"), DAY_S, {}),
    "packed": ("hhmmss", dated("%H%M%S"), DAY_S, {}),
    "past midnight": ("time", dated("%H:%M:%S", EVE), 86_370, {}),
    "past midnight, AM": ("time", dated("%I:%M:%S %p", EVE), 86_370, {}),
    "seconds past midnight": ("time", lambda t: (86_370 + t) % 86_400, 86_370, {}),
}
LENGTHS = [
    ("x,y", 1, {}),
    ("x_ft,y_ft", 0.3048, {}),
    ("X (cm),Y (cm)", 0.01, {}),
    ("x [km],y [km]", 1000, {}),
    ("x,y", 0.3048, {"length_unit_m": 0.3048}),
    ("x_px,y_px", 0.05, {"length_unit_m": 0.05, "columns.x": 3, "columns.y": 4}),
]
ORDERS = [
    lambda rows, rng: rows,
    lambda rows, rng: rows[::-1],
    lambda rows, rng: sorted(rows, key=lambda row: row[1]),
    lambda rows, rng: sorted(rows, key=lambda row: str(row[0])),
    lambda rows, rng: rng.sample(rows, len(rows)),
    lambda rows, rng: [row for row in rows for _ in range(rng.choice([1, 1, 1, 2]))],
    lambda rows, rng: rows + rng.sample(rows, 5),
]


def rewritten(rows, clock, order, rng, path):
    time_header, spell, _, keys = CLOCKS[clock]
    xy_header, unit_m, length_keys = rng.choice(LENGTHS)
    rows = [(spell(time_s), name, x / unit_m, y / unit_m) for time_s, name, x, y in rows]
    write(path, order(rows, rng), f"{time_header},id,{xy_header}")
    if rng.random() < 0.3:
        pyarrow.parquet.write_table(pyarrow.csv.read_csv(path), path)
    if time_header in ("frame", "hhmmss"):
        keys = {**keys, "columns.time": time_header}
    return {f"trace.{name}": value for name, value in {**keys, **length_keys}.items()}


@pytest.mark.parametrize("clock", CLOCKS)
def test_any_unit_clock_and_order(clock, tmp_path):
    rng, path = Random(clock), tmp_path / "trace"
    rows = road(rng.random(), duration_s=45)
    for order in ORDERS:
        read = Read(path, rewritten(rows, clock, order, rng, path))
        assert read.shows(rows), path.read_bytes()[:200]
        assert (read.first_s, read.warnings) == (CLOCKS[clock][2], [])

    keys = {"sampling.start_s": None, "sampling.instances": 40}
    clean = replay(write(tmp_path / "clean.csv", rows), keys)
    result = replay(path, keys | rewritten(rows, clock, rng.choice(ORDERS), rng, path))
    assert totals(result) == totals(clean) and clean["assigned"] > 0
    assert result["expected_completions"] == pytest.approx(clean["expected_completions"])
