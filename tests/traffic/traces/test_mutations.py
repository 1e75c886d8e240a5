"""Damaged files give a result or a one-line error that names them."""

import json
from random import Random

import pytest

import cosim
from cosim.city.network import read_network
from tests.city.test_listed_mounts import LONLAT, listed
from tests.support import TRACES, replay

SCRAPS = [
    *(bytes([byte]) for byte in b"<>\"';,&-:[{\n\r\x00\xff"),
    b"1e999",
    b"nan",
    b"<!--",
    b"9" * 30,
]


def mutated(data, rng):
    for _ in range(rng.choice([1, 1, 3, 20])):
        at = rng.randrange(min(len(data), rng.choice([200, len(data)])) + 1)
        size = rng.choice([1, 5, 200])
        data = rng.choice(
            [
                data[:at] + rng.choice(SCRAPS) + data[at:],
                data[:at] + rng.choice(SCRAPS) + data[at + 1 :],
                data[:at] + data[at + size :],
                data[:at] + data[at : at + size] + data[at:],
                data[:at] + rng.randbytes(size) + data[at + size :],
                data[: max(at, len(data) - at)],
            ]
        )
    return data


def outcomes(data, path, read, rounds):
    rng, seen = Random(path.name), set()
    for _ in range(rounds):
        path.write_bytes(mutated(data, rng))
        try:
            read(path)
            seen.add("result")
        except cosim.InputError as error:
            assert "\n" not in str(error)
            assert path.name in str(error) or "sees no vehicle" in str(error)
            seen.add("error")
    return seen


@pytest.mark.parametrize(
    "name", ["plain.xml", "plain.xml.gz", "plain.csv", "persons.csv", "hms.csv", "plain.parquet"]
)
def test_traces(name, tmp_path):
    def read(path):
        json.dumps(replay(path), allow_nan=False)

    seen = outcomes((TRACES / name).read_bytes(), tmp_path / name, read, 60)
    assert seen >= ({"error"} if "parquet" in name else {"result", "error"})  # Any shift breaks it.


def test_scenarios(tmp_path):
    data = cosim.init(tmp_path / "clean.yaml").read_bytes()
    assert outcomes(data, tmp_path / "own.yaml", cosim.load_scenario, 100) == {"result", "error"}


def test_networks(tmp_path):
    data = (TRACES / "geo.net.xml").read_bytes()
    assert outcomes(data, tmp_path / "own.net.xml", read_network, 300) == {"result", "error"}


@pytest.mark.parametrize("place", ["{0},{1}", '"({1}, {0})",'], ids=["two columns", "one"])
def test_mounts(place, tmp_path):
    rows = "".join(f'A,{place.format(*at)},20 ft,90,"$1,200.50"\n' for at in LONLAT)
    data = f"name,{'X,Y' if place[0] == '{' else 'Location,'},height,bearing,price\n{rows}".encode()
    assert outcomes(data, tmp_path / "own.csv", listed, 100) == {"result", "error"}
