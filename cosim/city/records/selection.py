"""Which rows of a list are used: the user's filter, and a count of the rows that are left out."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from unicodedata import normalize

import numpy as np

from cosim.city.readers.opening import plain_name
from cosim.city.records.columns import letters_of, named_columns, no_such_column
from cosim.city.records.reading import Records
from cosim.city.records.tables import Table
from cosim.errors import InputError, quoted, suggestion
from optimizer.arrays import BoolArray, IntArray

_LIKE_A_FILTER = re.compile(
    "status|statut|allow|permit|permission|approv|availab|usable|suitab|eligib|feasib|exclu|"
    "includ|forbid|prohibit|restrict|inservice|inuse|enabled|disabled|operational|lifecycle|"
    "remov|decommission|retired|abandon|delet|condition|owner|zustand|erlaubt|geeignet|genehmig|"
    "inbetrieb|eigent|autoris|propriet|^(is|in)?a[ck]tive?(flag|yn)?$|"
    "^(state|etat|estado|stato|use|keep|ok|valid|selected|candidate|private|heritage|protected)$|"
    + "|".join(map(letters_of, ("상태", "状態", "状态", "статус")))
)
_MEANS_NO = re.compile(
    r"no?$|0$|not |inactive|remov|retired|abandon|decommission|propos|plann|out "
)
_SAME_VALUE = {"true": "yes", "false": "no"}  # YAML may turn the user's yes into true.
_LISTED_VALUES = 6


class Selection:
    """The rows that are still in the list, and why the others are left out."""

    def __init__(self, records: Records) -> None:
        self._records = records
        self.rows: IntArray = np.arange(len(records))
        self._notes: list[str] = []

    def keep(self, is_kept: BoolArray, others: str) -> None:
        """`is_kept` has an entry for each of `rows`. `others` describes those that are not kept."""
        records = self._records
        if len(lost := self.rows[~is_kept]):
            first = f"{'first at ' if len(lost) > 1 else ''}{records.place_of(lost[0])}"
            self._notes.append(f"{len(lost):,} {others} ({first})")
        self.rows = self.rows[is_kept]
        if not len(self.rows):
            raise InputError(
                f"{records.path}: no {records.kind.noun} is left; there are "
                f"{', '.join(self._notes)}"
            )

    def report(self) -> None:
        records = self._records
        if self._notes:
            records.observer.warn(
                f"{records.path}: of {len(records):,} {records.kind.noun}s, these are left out: "
                f"{', '.join(self._notes)}"
            )


class RowFilter:
    """Keeps the rows that have an accepted value in each of the named columns.

    Pass `columns` and `words` to `read_records` as `also` and `own_words`.
    """

    def __init__(self, accepted: Mapping[str, Sequence[str]], key: str) -> None:
        self._accepted, self._key = accepted, key
        self.words = [word for name, values in accepted.items() for word in (name, *values)]

    def columns(self, table: Table) -> list[int]:
        """Those that the filter names, and those that look as if it should."""
        return [*self._named(table).values(), *self._unused(table)]

    def _named(self, table: Table) -> dict[str, int]:
        found = {}
        for name in self._accepted:
            if not (indices := named_columns(table.headers, name)):
                raise no_such_column(name, self._key, table.headers, table.where)
            if len(indices) > 1:
                raise InputError(f"{table.where}: two columns are named {quoted(name)}")
            found[name] = indices[0]
        return found

    def _unused(self, table: Table) -> list[int]:
        named = self._named(table).values()
        return [
            index
            for index, header in enumerate(table.headers)
            if _LIKE_A_FILTER.search(letters_of(header)) or header in table.class_headers
            if index not in named
        ]

    def apply(self, records: Records, selection: Selection) -> None:
        for name, index in self._named(records.table).items():
            column, accepted = records.others[index], self._accepted[name]
            texts = ["" if cell is None else str(cell) for cell in column.cells]
            value_of = {text: _comparable(text) for text in set(texts)}
            present, wanted = set(value_of.values()), set(map(_comparable, accepted))
            if absent := [value for value in accepted if _comparable(value) not in present]:
                message = (
                    f"{records.path}: {self._key} accepts {quoted(absent[0])} in the column "
                    f"{quoted(column.header)}, but no row has that value; the values are "
                    f"{_commonest(texts)}{suggestion(absent[0], present)}"
                )
                if len(absent) == len(accepted):
                    raise InputError(message)
                records.observer.warn(message)
            is_kept = np.array([value_of[text] in wanted for text in texts])[selection.rows]
            selection.keep(is_kept, f"whose {quoted(column.header)} is not in {self._key}")

    def warn_of_unused(self, records: Records, rows: Sequence[int]) -> None:
        """Names the columns whose values suggest that some of these rows should not be used."""
        found = []
        for column in (records.others[index] for index in self._unused(records.table)):
            texts = [plain_name(column.cells[row]) for row in rows]
            values = set(map(_comparable, set(texts)))
            if len(values) > 1 or _MEANS_NO.match(values.pop()):
                found.append(f"{quoted(column.header)} has {_commonest(texts)}")
        if found:
            records.observer.warn(
                f"{records.path}: these columns look like a filter, but were not used: "
                f"{'; '.join(found)}. To keep only some rows, pass --set "
                f"'{self._key}={{COLUMN: [VALUE, VALUE]}}'"
            )


def _comparable(cell: Any) -> str:
    """Case, blanks, the width of letters and a final full stop do not count. 1.0 is 1."""
    text = normalize("NFKC", plain_name(cell)).casefold().removesuffix(".")
    text = re.sub(r"^(-?\d+)[.,]0$", r"\1", text)
    return _SAME_VALUE.get(text, text)


def _commonest(texts: Iterable[str]) -> str:
    counts = Counter(texts)
    listed = [f"{quoted(text, 30)} ({n:,})" for text, n in counts.most_common(_LISTED_VALUES)]
    return ", ".join(listed) + (" and others" if len(counts) > _LISTED_VALUES else "")
