"""`cosim paper`."""

from pathlib import Path
from typing import Annotated

import cosim
from cosim.cli import options as o
from cosim.cli import terminal
from cosim.cli.options import switch
from cosim.reports.wording import CLAIM_COLUMNS, claim_rows


def paper(
    *,
    quick: Annotated[bool, switch("--quick", "Fewer instances, values and seeds.")] = False,
    pool: o.Workers,
    output: o.Output,
) -> None:
    """Regenerate the RAISE paper's figures and test its claims."""
    folder = output.out or Path("runs", "paper-quick" if quick else "paper")
    with terminal.working() as observer:
        result = cosim.paper(
            folder, quick=quick, overwrite=output.overwrite, **vars(pool), observer=observer
        )
    if output.json:
        terminal.print_json(result)
        return
    terminal.print_table(CLAIM_COLUMNS, claim_rows(result["claims"]), numbers=False)
    terminal.print_folder(result.folder, "index.html")
