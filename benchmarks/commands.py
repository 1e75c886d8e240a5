"""Whole commands, and the cost of TraCI."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial

import cosim
from benchmarks.bench import Bench
from benchmarks.measuring import Row, best_seconds, command_usage
from cosim.instances.site_traffic import collect
from cosim.observer import QuietObserver
from cosim.traffic.sampling import end_of
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.simulation.inputs import sumo_options
from cosim.traffic.simulation.programs import find_program
from cosim.traffic.source import Source

_HEAVY = {"numpy", "numba", "matplotlib", "traci"}
_LIVE_S = 600


def main_job(bench: Bench) -> Iterator[Row]:
    words, cache = (
        ("run", "--scenario", "highway"),
        {"NUMBA_CACHE_DIR": str(bench.folder / "cache")},
    )
    cold = command_usage(*words, folder=bench.folder, repeats=1, environment=cache)
    warm = command_usage(*words, folder=bench.folder, repeats=5, environment=cache)
    yield bench.in_literals(
        "`cosim run --scenario highway`, warm, with its report", warm.seconds, 2
    )
    yield Row(
        "Its memory", warm.peak_mb, " MB", f"{cold.peak_mb:.0f} MB on the first run", at_most=1000
    )
    yield bench.in_literals("Compiling on the first run", cold.seconds - warm.seconds)
    yield from _against_sumo(bench)

    command = [sys.executable, "-X", "importtime", "-m", "cosim", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = _HEAVY & {line.rpartition("|")[2].strip() for line in log.splitlines()}
    detail = f"{command_usage('--help', folder=bench.folder).seconds:.2f} s"
    yield Row(
        "Of NumPy, Numba, Matplotlib and TraCI, `cosim --help` loads",
        len(loaded),
        "",
        detail,
        at_most=0,
    )


def _sumo_alone(bench: Bench, road: str) -> Callable[[], object]:
    """The simulation of a default run, with no TraCI and no output."""
    sumo, scenario = find_program("sumo"), bench.roads[road].scenario
    end_s = end_of(scenario.sampling)
    command = [str(sumo.path), *sumo_options(scenario, bench.folder, end_s), "--end", str(end_s)]
    return partial(subprocess.run, command, env=sumo.environment, check=True)


def _against_sumo(bench: Bench) -> Iterator[Row]:
    """The whole command with its report. Each figure is the best of runs that take turns."""
    alone = _sumo_alone(bench, "highway")

    def run_s(cache: int) -> float:
        environment = {"NUMBA_CACHE_DIR": str(bench.folder / f"cache-{cache}")}
        words = "run", "--scenario", "highway"
        return command_usage(
            *words, folder=bench.folder, repeats=1, environment=environment
        ).seconds

    rounds = [(run_s(n), run_s(n), run_s(n), best_seconds(alone, 2)) for n in range(3)]
    cold_s, *warm_s, sumo_s = map(min, zip(*rounds, strict=True))
    for cache, seconds, most in (("warm", min(warm_s), 2.5), ("cold", cold_s, 8)):
        measure = f"`cosim run --scenario highway` against SUMO alone, {cache} cache"
        yield Row(measure, seconds / sumo_s, "×", f"{seconds:.2f} s and {sumo_s:.2f} s", None, most)


def collecting(bench: Bench) -> Iterator[Row]:
    """SUMO alone and through TraCI take turns, so that both meet the same machine."""
    for name in bench.roads:
        alone = _sumo_alone(bench, name)
        stepped = partial(collect, Source(cosim.load_scenario(name), QuietObserver()), Launch())
        pairs = [(best_seconds(stepped, 1), best_seconds(alone, 1)) for _ in range(7)]
        ours_s, sumo_s = map(min, zip(*pairs, strict=True))
        ratio, detail = ours_s / sumo_s, f"SUMO takes {sumo_s:.2f} s"
        yield Row(
            f"Collecting through TraCI against SUMO alone, {name}", ratio, "×", detail, at_most=1.5
        )


def live(bench: Bench) -> Iterator[Row]:
    words = "live", "--scenario", "highway", "--at", "76,77", "--duration"
    short = command_usage(*words, _LIVE_S, folder=bench.folder)
    long = command_usage(*words, 10 * _LIVE_S, folder=bench.folder, repeats=1)
    for duration_s, usage in ((_LIVE_S, short), (10 * _LIVE_S, long)):
        measure = f"`cosim live`, {duration_s:,} s of highway, with its report"
        yield Row(measure, duration_s / usage.seconds, "× real time", f"{usage.seconds:.1f} s", 100)
    detail = f"{long.peak_mb:.0f} against {short.peak_mb:.0f} MB"
    yield Row(
        "Its memory, ten times longer", long.peak_mb / short.peak_mb, "×", detail, at_most=1.1
    )
