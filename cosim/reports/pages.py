"""HTML pages: one offline file each, with all text escaped."""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from cosim.reports.chart import Chart
from cosim.shares import percent
from cosim.version import __version__


class Figure(NamedTuple):
    title: str
    chart: Chart
    caption: str


def _with_options(text: str) -> Markup:
    """A command's options are set as code, so that no line break falls inside one."""
    option = r"(?<!\S)--[a-z][a-z-]*( (\d\w*|nr-\w+))?"  # with its value, if it has one
    return Markup(re.sub(option, r"<code>\g<0></code>", str(escape(text))))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(percent=percent, with_options=_with_options)
    return environment


def load_templates(template: str) -> None:
    """Compile a page's templates ahead of `write_page`, while something else is waited for."""
    for name in (template, "base.html", "macros.html", "page.css"):
        _environment().get_template(name)


def macro(template: str, name: str) -> Callable[..., Markup]:
    """One macro of a template, for a page that replaces a part of itself."""
    found: Callable[..., Markup] = getattr(_environment().get_template(template).module, name)
    return found


def page_text(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(version=__version__, **values)


def write_page(path: Path, template: str, **values: Any) -> None:
    path.write_text(page_text(template, **values), encoding="utf-8", errors="replace")
