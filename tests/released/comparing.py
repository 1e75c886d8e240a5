"""A later version may add fields, columns and warnings, and reword sentences. No number changes."""

import csv
import gzip
import json
import re

import pytest

SENTENCE_FIELDS = "verdict", "term", "traffic", "nothing_served"


def stored_result(folder):
    return json.loads((folder / "result.json").read_text())


def on_any_processor(value):
    """The release's own last digits differ between processors; test_beside_release holds those."""
    if isinstance(value, dict):
        return {name: on_any_processor(item) for name, item in value.items()}
    if isinstance(value, list):
        return [on_any_processor(item) for item in value]
    return pytest.approx(value, rel=1e-12, abs=0) if isinstance(value, float) else value


def has_the_numbers_of(now, then):
    """Whether a sentence states every number that the released one did."""
    ours, theirs = (set(re.findall(r"\d+(?:[.,]\d+)*", text)) for text in (now, then))
    return ours >= theirs


def without_additions(now, then, field=None):
    if field in SENTENCE_FIELDS and isinstance(now, str) and isinstance(then, str):
        return then if has_the_numbers_of(now, then) else now
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: without_additions(now[key], then[key], key) for key in then if key in now}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return [without_additions(*pair) for pair in zip(now, then, strict=True)]
    return now


def assert_same_fields(now, then, *, exactly=False):
    now, then = dict(now), dict(then)
    if "versions" in then:
        assert now.pop("versions").keys() >= then.pop("versions").keys()
    if "warnings" in then:
        ours, theirs = now.pop("warnings"), then.pop("warnings")
        assert len(ours) >= len(theirs)
        for released in theirs:
            assert any(has_the_numbers_of(text, released) for text in ours), released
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
