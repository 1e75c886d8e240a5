import json

import numpy as np

from cosim.shares import percent
from tests.support import table


def test_the_quick_study(cli, tmp_path):
    outcome = cli("paper", "--quick", "--out", "paper", "--json")
    result, folder = json.loads(outcome.out), tmp_path / "paper"
    page = (folder / "index.html").read_text()
    assert len(result["figures"]) == page.count("<img") == 10
    for name in result["figures"]:
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert len(table(folder / f"{name}.csv")) > 10
    rows = table(folder / "throughput-by-servers.csv")
    assert len({(row["panel"], row["method"]) for row in rows}) == 4 * 5

    # A verdict follows from the published data, whichever way it goes.
    share = []
    for name in ("servers", "capacity", "arrivals", "computing"):
        rows = table(folder / f"throughput-by-{name}.csv")
        grid, climb = (
            np.array([float(row["throughput"]) for row in rows if row["method"] == method])
            for method in ("grid", "hill-climb")
        )
        share += list(climb / grid)
    (claim,) = (each for each in result["claims"] if "matches the grid" in each["claim"])
    assert claim["measured"].startswith(f"{percent(min(share))} to {percent(max(share))}")
    assert claim["holds"] == (min(share) >= 0.99)
    assert {each["holds"] for each in result["claims"]} == {True, False}
    assert page.index('id="claims"') > page.rindex("<img")
