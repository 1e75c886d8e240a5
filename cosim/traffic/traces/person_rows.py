"""The rows of a table that say they are persons or containers."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cosim.traffic.traces.reader import PERSON_WORD, Warn
from cosim.traffic.traces.table import Batch, Table, whole_batches
from optimizer.arrays import BoolArray

_SUMO_TYPES = ("DEFAULT_PEDTYPE", "DEFAULT_CONTAINERTYPE")


class PersonRows:
    """In SUMO's tables a person has no lane. Elsewhere only a type can tell."""

    def __init__(self, table: Table, vehicle_types: Sequence[str] | None, warn: Warn) -> None:
        self._table, self._vehicle_types, self._warn = table, vehicle_types, warn
        self._has_lanes = "lane" in table.columns.index_of and any(
            (batch.texts("lane") != "").any() for batch in whole_batches(table, ["lane"])
        )
        # A type is no proof: it may be a code, or an id that SUMO's user was free to choose.
        self.may_be_missed = not (self._has_lanes or vehicle_types)
        if table.columns.names_persons and not self._has_lanes:
            self._doubt()
            self.may_be_missed = False

    def among(self, batch: Batch, types: NDArray[np.object_]) -> BoolArray:
        persons = np.zeros(len(types), dtype=bool)
        for kind in set(types.tolist()):
            if kind in _SUMO_TYPES or (not self._vehicle_types and self._names_a_person(kind)):
                persons |= types == kind
        if self._has_lanes:
            has_edges = "edge" in batch.cells
            on_edge = batch.texts("edge") != "" if has_edges else self._table.columns.names_persons
            persons |= (batch.texts("lane") == "") & on_edge
        elif persons.any():
            self._doubt()
        return persons

    def _names_a_person(self, kind: str) -> bool:
        """With lanes, SUMO has said that it is a vehicle, whatever it is called."""
        is_vouched_for = self._has_lanes and self._table.columns.from_sumo
        is_named = "pedestrian" in kind.lower() or bool(PERSON_WORD.fullmatch(kind))
        return is_named and not is_vouched_for

    def _doubt(self) -> None:
        self._warn(
            f"{self._table.path} holds persons and has no lanes to tell them from vehicles; only "
            "SUMO's default person types and types such as 'pedestrian' are left out, so name the "
            "vehicles with --vehicle-types"
        )
