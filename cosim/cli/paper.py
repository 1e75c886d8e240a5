"""`cosim paper`."""

from pathlib import Path
from typing import Annotated, Any

import cosim
from cosim.cli import options as o
from cosim.cli import terminal
from cosim.cli.options import switch
from cosim.reports.wording import claim_rows, claims_headline


def paper(
    *,
    quick: Annotated[bool, switch("--quick", "Use fewer snapshots, values and seeds.")] = False,
    assignments: Annotated[
        list[str] | None,
        o.text_option("--set", "KEY=VALUE", "Set a key for the whole study. Can be repeated."),
    ] = None,
    pool: o.Workers,
    output: o.Output,
) -> None:
    """Regenerate the RAISE paper's figures and test its claims."""
    settings = o.Overrides(assignments).settings()
    folder = output.out or _default_folder(quick, settings)
    with terminal.working() as observer:
        result = cosim.paper(
            folder,
            quick=quick,
            settings=settings,
            overwrite=output.overwrite,
            **vars(pool),
            observer=observer,
        )
    if output.json:
        terminal.print_json(result)
        return
    verdicts = [(holds, claim) for claim, _, holds in claim_rows(result["claims"])]
    terminal.print_facts(claims_headline(result["claims"]), verdicts)
    terminal.print_folder(result.folder, "index.html")


def _default_folder(quick: bool, settings: dict[str, Any]) -> Path:
    """Other settings get another folder, in which the same command resumes."""
    from cosim.evaluation.protocol import given_keys
    from cosim.sweeps.points import digest

    name = "paper-quick" if quick else "paper"
    return Path("runs", f"{name}-{digest(given_keys(settings))[:8]}" if settings else name)
