"""What the commands print: results to standard output, progress and warnings to standard error."""

import json
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.table import Table

from cosim.observer import Observer

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID


def printable(text: str) -> str:
    """One line, with nothing in it that a terminal would act on."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _console(*, stderr: bool = False) -> Console:
    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    return Console(
        stderr=stderr, markup=False, emoji=False, highlight=False, width=400 if piped else None
    )


class TerminalObserver(Observer):
    """`bars` is None where standard error is not a terminal."""

    def __init__(self, console: Console, bars: "Progress | None") -> None:
        super().__init__()
        self._console, self._bars, self._stage = console, bars, ""
        self._task: TaskID | None = None

    def progress(self, stage: str, done: float = 0, total: float | None = None) -> None:
        if self._bars is None:
            return
        if self._task is None or stage != self._stage:
            if self._task is not None:
                self._bars.remove_task(self._task)
            self._stage, self._task = stage, self._bars.add_task(stage, total=total)
        label = f"{stage}: {done:,.0f}" if done and total is None else stage
        self._bars.update(self._task, completed=done, description=label)

    def show_warning(self, message: str) -> None:
        self._console.print(f"warning: {printable(message)}", style="yellow", soft_wrap=True)


def _progress_bars(console: Console) -> "Progress":
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    return progress.Progress(*columns, console=console, transient=True)


@contextmanager
def working() -> Iterator[Observer]:
    """Shows progress, and keeps standard output clear of whatever SUMO or a policy prints."""
    console = _console(stderr=True)
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with _progress_bars(console) if sys.stderr.isatty() else nullcontext() as bars:
            yield TerminalObserver(console, bars)
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def print_json(result: Any) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def print_facts(headline: str, facts: Iterable[tuple[str, str]]) -> None:
    _console().print(printable(headline), style="bold", soft_wrap=True)
    table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
    table.add_column(style="dim", no_wrap=True)
    table.add_column(overflow="fold")
    _print_rows(table, facts)


def print_table(
    columns: Sequence[str], rows: Iterable[Sequence[str]], *, numbers: bool = True
) -> None:
    table = Table(box=None, padding=(0, 0, 0, 2))
    for index, column in enumerate(columns):
        table.add_column(column, justify="right" if numbers and index else "left", overflow="fold")
    print()
    _print_rows(table, rows)


def _print_rows(table: Table, rows: Iterable[Sequence[str]]) -> None:
    for row in rows:
        table.add_row(*map(printable, row))
    console = _console()
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_line(text: str) -> None:
    print(f"\n{printable(text)}")


def print_folder(folder: Path | None, page: str = "report.html") -> None:
    if folder is not None:
        print_line(f"Report: {folder / page}" if (folder / page).exists() else f"Folder: {folder}")
