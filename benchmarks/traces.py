"""Replay of large traces that SUMO wrote. The longest takes 7 GB of scratch space."""

import re
import subprocess
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import pyarrow.compute as compute
import pyarrow.parquet as parquet
import sumolib

import cosim
from benchmarks.bench import Bench
from benchmarks.measuring import Row, Usage, best_seconds, command_usage
from cosim.traffic.simulation.inputs import sumo_options
from cosim.traffic.simulation.programs import find_program

_ROAD = {"traffic.road_length_m": 2000}
_DURATION_S = 5400
_REPEATS = 10


def _record(path: Path) -> None:
    sumo = find_program("sumo")
    options = sumo_options(cosim.load_scenario("urban", _ROAD), path.parent, _DURATION_S)
    command = [str(sumo.path), *options, "--end", str(_DURATION_S), "--fcd-output", str(path)]
    subprocess.run(command, env=sumo.environment, check=True)


def _repeat_xml(source: Path, target: Path) -> None:
    head, *steps = re.split(
        rb'<timestep time="([^"]*)"', source.read_bytes().removesuffix(b"</fcd-export>\n")
    )
    with target.open("wb") as file:
        file.write(head)
        for lap in range(_REPEATS):
            for stamp, rest in zip(steps[::2], steps[1::2], strict=True):
                file.write(b'<timestep time="%.2f"%b' % (float(stamp) + lap * _DURATION_S, rest))
        file.write(b"</fcd-export>\n")


def _repeat_parquet(source: Path, target: Path) -> None:
    table = parquet.read_table(source)
    with parquet.ParquetWriter(target, table.schema) as writer:
        for lap in range(_REPEATS):
            later = compute.add(table[0], lap * _DURATION_S)
            writer.write_table(table.set_column(0, table.schema[0], later))


def _read_with_sumolib(path: Path) -> None:
    fields = ["id", "x", "y", "angle", "type", "speed"]
    deque(sumolib.xml.parse_fast_nested(str(path), "timestep", ["time"], "vehicle", fields), 0)


def _size(path: Path) -> str:
    return f"{path.stat().st_size / 1e6:,.0f} MB"


def traces(bench: Bench) -> Iterator[Row]:
    xml, table = bench.folder / "trace.xml", bench.folder / "trace.parquet"
    _record(xml)
    _record(table)
    assert xml.stat().st_size >= 500e6
    # All three take turns, so that they meet the same machine.
    sumolib_s, replays = [], {xml: list[Usage](), table: list[Usage]()}
    for _ in range(3):
        sumolib_s.append(best_seconds(lambda: _read_with_sumolib(xml), 1))
        for path, usages in replays.items():
            usages.append(command_usage("replay", path, folder=bench.folder, repeats=1))
    for name, path, repeat in (("XML", xml, _repeat_xml), ("Parquet", table, _repeat_parquet)):
        seconds, peak_mb = min(replays[path]).seconds, max(use.peak_mb for use in replays[path])
        measure = f"`cosim replay`, {_size(path)} of {name}, against sumolib reading the XML"
        detail = f"{seconds:.1f} against {min(sumolib_s):.1f} s"
        yield Row(measure, seconds / min(sumolib_s), "×", detail, at_most=0.333)
        yield Row("Its memory", peak_mb, " MB", at_most=600)
        repeat(path, longer := path.with_stem("longer"))
        more = command_usage("replay", longer, folder=bench.folder, repeats=1)
        detail = f"{_size(longer)} in {more.seconds:.1f} s and {more.peak_mb:.0f} MB of memory"
        yield Row("Its memory, ten times longer", more.peak_mb / peak_mb, "×", detail, at_most=1.1)
        longer.unlink()
