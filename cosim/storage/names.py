"""Names of outputs."""

import secrets
import time
from pathlib import Path

# The copies with which a folder stands alone.
TRACE = "trace.fcd.xml.gz"
USED_STREETS = "used-streets.net.xml.gz"
USED_BUILDINGS = "used-buildings.geojson.gz"
USED_MOUNTS = "used-mounts.csv"
USED_TREES = "used-trees.csv"
USED_LISTS = "used-lists.json"  # values that are too long for scenario.yaml


def fresh_name(label: str) -> Path:
    """A path under runs/ that no other run has, even one started in the same second."""
    stem = "".join(c if c.isalnum() else "-" for c in Path(label).name.split(".")[0])[:40]
    return Path("runs", f"{stem or 'run'}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}")
