"""A later version may add fields, columns and warnings; what a release gave stays as it was."""

import csv
import gzip
import json

import pytest


def stored_result(folder):
    return json.loads((folder / "result.json").read_text())


def on_any_processor(value):
    """The release's own last digits differ between processors; test_beside_release holds those."""
    if isinstance(value, dict):
        return {name: on_any_processor(item) for name, item in value.items()}
    if isinstance(value, list):
        return [on_any_processor(item) for item in value]
    return pytest.approx(value, rel=1e-12, abs=0) if isinstance(value, float) else value


def without_additions(now, then):
    if isinstance(now, dict) and isinstance(then, dict):
        return {name: without_additions(now[name], then[name]) for name in then if name in now}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return [without_additions(*pair) for pair in zip(now, then, strict=True)]
    return now


def assert_same_fields(now, then, *, exactly=False):
    now, then = dict(now), dict(then)
    if "versions" in then:
        assert now.pop("versions").keys() >= then.pop("versions").keys()
    if "warnings" in then:
        assert set(now.pop("warnings")) >= set(then.pop("warnings"))
    assert without_additions(now, then) == (then if exactly else on_any_processor(then))


def rows_of(path):
    with (gzip.open if path.suffix == ".gz" else open)(
        path, "rt", newline="", encoding="utf-8"
    ) as file:
        return list(csv.reader(file))


def with_numbers(table):
    """Probabilities and latencies are numbers, and all else is its text."""
    header, *rows = table
    computed = [name.endswith(("_probability", "latency_s")) for name in header]
    return [header] + [
        [
            float(text) if text and is_number else text
            for text, is_number in zip(row, computed, strict=True)
        ]
        for row in rows
    ]


def assert_same_columns(now_path, then_path, *, exactly=False):
    """New columns come after the released ones."""
    then = rows_of(then_path)
    now = [row[: len(then[0])] for row in rows_of(now_path)]
    if exactly:
        assert now == then
    else:
        assert with_numbers(now) == on_any_processor(with_numbers(then))
