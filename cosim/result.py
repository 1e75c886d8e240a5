"""What the public functions return."""

from pathlib import Path
from typing import Any


class Result(dict[str, Any]):
    """What `--json` prints, and the `folder` that was written, if one was."""

    folder: Path | None = None
