"""Prints the table of docs/performance.md. Arguments choose among its parts."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import commands, scaling, searching, traces
from benchmarks.bench import Bench
from benchmarks.measuring import Row

PARTS = {
    "searches": searching.searches,
    "run": commands.main_job,
    "collecting": commands.collecting,
    "scaling": scaling.scaling,
    "city": scaling.city,
    "phases": searching.shared_phases,
    "traces": traces.traces,
    "live": commands.live,
}


def main(chosen: list[str]) -> None:
    if not set(chosen) <= set(PARTS):
        sys.exit(f"usage: python -m benchmarks [{'] ['.join(PARTS)}]")
    with TemporaryDirectory(prefix="cosim-benchmarks-") as folder:
        bench = Bench(Path(folder))
        print("| Measure | Measured | Target | Detail |\n|---|---|---|---|")
        print(Row("One literal placement", bench.literal_s, " s").markdown(), flush=True)
        for name in chosen or PARTS:
            for row in PARTS[name](bench):
                print(row.markdown(), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
