"""What the public functions return: a dictionary that also gives tables, a plot and a view.

Drawing and wording belong to higher layers, so a command attaches them as the result's `views`.
"""

import html
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from cosim.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

Facts = list[tuple[str, str]]  # each a label and its text

_LONGEST_VALUE = 200  # characters, in the view of a result that has no wording of its own


class Views:
    """Those of a result that is only its fields. `cosim.reports.views` has the others."""

    def assignments(self, result: "Result") -> "DataFrame":
        _lacks("table of assignments")

    def equipment(self, result: "Result") -> "DataFrame":
        _lacks("table of equipment")

    def plot(self, result: "Result", ax: "Axes | None") -> "Axes":
        _lacks("plot")

    def as_scenario(self, result: "Result") -> Any:
        _lacks("placement or equipment to build on")

    def features(self, result: "Result") -> dict[str, Any] | None:
        """As GeoJSON, if it has places on the globe."""
        return None

    def summary(self, result: "Result") -> tuple[str, Facts]:
        """A headline, and the facts under it."""
        fields = ((name, value) for name, value in result.items() if name != "warnings")
        return "Result", [(name, _in_short(value)) for name, value in fields]


class Result(dict[str, Any]):
    """A dictionary of what `--json` prints. It can be pickled.

    That of a run, a plan or a live run also has tables and a plot, with or without a folder, and
    it serves as the scenario of the next step: see `load_scenario`.

    >>> result = cosim.plan("town")
    >>> result["share"], len(result.equipment)
    """

    folder: Path | None = None  # that was written or opened, if one was
    views = Views()

    @property
    def assignments(self) -> "DataFrame":
        """A row for each task, with the columns of assignments.csv, or of a live run's tasks.csv.

        `server` and `panel` are nullable integers.

        >>> result.assignments.groupby("status").size()
        """
        return self.views.assignments(self)

    @property
    def equipment(self) -> "DataFrame":
        """A row for each server and panel: `kind`, `number`, `x_m`, `y_m`, `height_m` and more.

        >>> result.equipment.query("kind == 'panel'")
        """
        return self.views.equipment(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw on Matplotlib's `ax`, or in a new figure of pyplot, and return the axes.

        A plan and a live run give a map in metres, a run its throughput over tilt and height, and
        a sweep its throughput against the first key.

        >>> result.plot().figure.savefig("plan.png")
        """
        return self.views.plot(self, ax)

    def as_scenario(self) -> Any:
        """The scenario with this answer built in, which is what `load_scenario(result)` returns.

        >>> cosim.run_live(result.as_scenario())
        """
        return self.views.as_scenario(self)

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        """What plan.geojson holds, for GeoPandas and the like."""
        if (features := self.views.features(self)) is None:  # which `hasattr` takes as a no
            raise AttributeError("only a plan on a projected network has a __geo_interface__")
        return features

    def _repr_html_(self) -> str:
        headline, facts = self.views.summary(self)
        facts += [("Warning", text) for text in self.get("warnings", ())]
        facts += [("Folder", str(self.folder))] if self.folder else []
        cell = 'style="text-align: left; vertical-align: top"'
        rows = "".join(
            f"<tr><th {cell}>{_as_text(label)}</th><td {cell}>{_as_text(text)}</td></tr>"
            for label, text in facts
        )
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{_as_text(headline)}</b></p><table>{rows}</table></div>"
        )


def _as_text(text: str) -> str:
    """A notebook would set what lies between two dollar signs of one element as a formula."""
    return html.escape(text).replace("$", "<span>$</span>")


def _in_short(value: object) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    if len(text) <= _LONGEST_VALUE:
        return text
    if isinstance(value, list | Mapping):
        return f"{len(value):,} {'entry' if len(value) == 1 else 'entries'}"
    return f"{text[:_LONGEST_VALUE]}…"


def _lacks(what: str) -> NoReturn:
    raise InputError(f"this result has no {what}; that of a run, a plan or a live run has")
