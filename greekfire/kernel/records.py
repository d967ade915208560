"""Tables that each path reads at a place of its own are stored side by side, a record for each place.

A local volatility and its derivatives then cost a path one cache line, where separate tables would cost one each.
"""

from collections.abc import Container, Sequence
from typing import Any, NamedTuple

import numpy as np

from greekfire.kernel.graph import Graph


class Field(NamedTuple):
    """Where a gather finds its number: so far from the start of the record that the node `place` counts."""

    tables: tuple[int, ...]
    place: int
    offset: int


def fields_of(graph: Graph, live: Sequence[int], varying: Container[int]) -> dict[int, Field]:
    """For each gather of a real at an index that varies between paths."""
    gathers = {
        id: node.args
        for id in live
        if id in varying and (node := graph.nodes[id]).op == "gather" and node.type == "real"
    }
    read_at: dict[int, set[int]] = {}
    for table, index in gathers.values():
        read_at.setdefault(index, set()).add(table)
    partners: dict[int, tuple[int, ...]] = {}
    for tables in read_at.values():
        joined = tuple(sorted(tables.union(*(partners.get(table, ()) for table in tables))))
        partners |= dict.fromkeys(joined, joined)

    fields = {}
    for id, (table, index) in gathers.items():
        op, args, _, _ = graph.nodes[index]
        is_next = op == "add" and graph.constants.get(args[1]) == 1 and table in read_at.get(args[0], ())
        record = partners[table]
        fields[id] = Field(record, args[0] if is_next else index, is_next * len(record) + record.index(table))
    return fields


def side_by_side(columns: Sequence[Any]) -> Any:
    """A short column is filled with zeros."""
    if len(columns) == 1:
        return columns[0]
    records = np.zeros((max(map(len, columns)), len(columns)))
    for slot, column in enumerate(columns):
        records[: len(column), slot] = column
    return records.ravel()
