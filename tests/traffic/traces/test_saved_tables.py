"""The same table as spreadsheets and other programs save it."""

import json
import re

import pytest

import cosim
from tests.support import SAME, TRACE_KEYS, TRACES, as_options, replay, totals

TEXT = (TRACES / "plain.csv").read_text()
HEADER, *LINES = TEXT.splitlines()
ROWS = [line.split(";") for line in LINES if line.split(";")[1]]


def with_decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


def quoted(text):
    return "\n".join(",".join(f'"{c}"' for c in line.split(";")) for line in text.splitlines())


SAVED = {
    "BOM and CRLF": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": TEXT.replace("\n", "\r").encode(),
    "UTF-16 with tabs": TEXT.replace(";", "\t").encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "Windows-1252": TEXT.replace("e.0", "é.0").encode("cp1252"),
    "decimal commas": with_decimal_commas(TEXT).encode(),
    "quoted decimal commas": quoted(with_decimal_commas(TEXT)).encode(),
    "capitals": TEXT.upper().encode(),
    "blank rows": TEXT.replace("\n1", "\n\n;;;;;;;;;;\n1").encode(),
    "a title": f"Run of Monday, with time; x and y\n\n{TEXT}".encode(),
    "a sep line": f"sep=;\n{TEXT}".encode(),
    "spaces": TEXT.replace(";", " ; ").encode(),
    "trimmed zeros": re.sub(r"\.00(?=[;\n])|(?<=\.\d)0(?=;)", "", TEXT).encode(),
    "no empty last cells": re.sub(r";+\n", "\n", TEXT).encode(),
    "sorted by vehicle": "\n".join(
        [HEADER, *sorted(LINES, key=lambda s: s.split(";")[1])]
    ).encode(),
    "reversed": "\n".join([HEADER, *LINES[::-1]]).encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_table_gives_the_same_result(form, tmp_path):
    (path := tmp_path / "saved.csv").write_bytes(SAVED[form])
    result, clean = replay(path), replay(TRACES / "plain.csv")
    assert (totals(result), result["warnings"]) == (SAME, [])
    assert result["expected_completions"] == pytest.approx(clean["expected_completions"])


def test_a_plain_table_with_its_own_column_names(cli, tmp_path):
    lines = ["north,car,sec,east", *(f"{y},{name},{t},{x}" for t, name, x, y, *_ in ROWS)]
    (tmp_path / "own.csv").write_text("\n".join(lines))
    words = "replay", "own.csv", *as_options(TRACE_KEYS), "--no-report", "--json"
    assert "--columns" in cli(*words).refusal
    assert (
        totals(json.loads(cli(*words, "--columns", "time=sec,id=car,x=east,y=north").out)) == SAME
    )


def test_vehicles_on_their_own_clocks_are_all_seen(tmp_path):
    names = sorted({row[1] for row in ROWS})
    kept = [row for row in ROWS if round(float(row[0]) * 10) % 3 == names.index(row[1]) % 3]
    (path := tmp_path / "gps.csv").write_text(
        "\n".join(["time,id,x,y", *(",".join(r[:4]) for r in kept)])
    )
    result = replay(path)
    assert "interpolated" in result["warnings"][0]
    # A vehicle that enters at a snapshot may first report after it, far from the RIS.
    assert SAME[0] - len(names) <= result["vehicles"] <= SAME[0]
    assert result["assigned"] == SAME[1]


def test_speeds_in_another_unit_are_noticed(tmp_path):
    lines = ["time,id,x,y,speed", *(f"{','.join(r[:4])},{float(r[6]) * 3.6:.1f}" for r in ROWS)]
    (path := tmp_path / "kmh.csv").write_text("\n".join(lines))
    result = replay(path)
    assert "do not fit the positions" in result["warnings"][0]
    assert result["traffic"]["speed_kmh"]["max"] < 60


def test_filtering_by_type_equals_deleting_the_others(tmp_path):
    kept = [line for line in LINES if line.split(";")[5] in ("", "car")]
    (tmp_path / "cars.csv").write_text("\n".join([HEADER, *kept]))
    cars = replay(TRACES / "plain.csv", {"traffic.vehicle_types": ["car"]})
    assert totals(cars) == totals(replay(tmp_path / "cars.csv")) != SAME
    with pytest.raises(cosim.InputError, match=r"the types are .*'car'"):
        replay(TRACES / "plain.csv", {"traffic.vehicle_types": ["tram"]})


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        (2, "abc", "x is 'abc'"),
        (2, "12,5", "x is '12,5'"),
        (3, "inf", "y is 'inf'"),
        (3, "", "no x or no y"),
        (1, "", "no id"),
        (0, "noon", "'noon' is not a time"),
        (10, "0;7", "12 cells"),
    ],
)
def test_a_bad_cell_is_named_with_its_line(column, cell, cause, tmp_path):
    lines = [HEADER, *LINES]
    number = next(n for n, line in enumerate(lines) if line.startswith("20.00;"))
    cells = lines[number].split(";")
    lines[number] = ";".join([*cells[:column], cell, *cells[column + 1 :]])
    (path := tmp_path / "bad.csv").write_text("\n".join(lines))
    with pytest.raises(cosim.InputError, match=rf"bad.csv, line {number + 1}: .*{cause}"):
        replay(path)
