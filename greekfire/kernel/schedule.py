"""Turns a lowered graph into a Kernel, and says which host values become its arguments."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from greekfire.kernel.code import Instruction, Kernel, Repeat, Variable
from greekfire.kernel.ending import ending_carries
from greekfire.kernel.graph import TOP, Graph, Type
from greekfire.kernel.host import host_nodes
from greekfire.kernel.order import Scopes, ordered_items
from greekfire.kernel.records import fields_of

# What an integer argument holds: a host node's value, or the start of a table, of some tables' records, of a loop's
# rows or of a carry's history.
Integer = tuple[Literal["value", "table", "records", "rows", "history"], Any]


@dataclass
class Layout:
    reals: list[int] = field(default_factory=list)
    integers: list[Integer] = field(default_factory=list)
    rows: dict[tuple[int, Type], list[int]] = field(default_factory=dict)  # a row per iteration, a column per host node
    # For each kept carry, the node that counts its iterations, and any table of their cells.
    histories: dict[int, tuple[int, int | None]] = field(default_factory=dict)
    costs: dict[int, int] = field(default_factory=dict)  # instructions per iteration, by the node that counts them


class Scheduler:
    def __init__(self, graph: Graph, outputs: Sequence[int], accumulators: Sequence[int]) -> None:
        self._graph, self._outputs = graph, outputs
        self._scopes = Scopes(graph)
        self._fresh_ids = itertools.count(len(graph.nodes))
        self._entry: list[Instruction] = []
        self._integer_ids: dict[Integer, int] = {}
        self.layout = Layout()

        self._live_with_host = everything = graph.reachable([*outputs, *accumulators])
        self._may_end_early = not accumulators
        self._host = host_nodes(graph, everything)
        self._hoisted = self._host - self._counting_nodes(everything)
        self._live = graph.reachable([*outputs, *accumulators], stop=self._hoisted.__contains__)
        self._kept = self._recalled_carries()
        members = [id for id in self._live if graph.nodes[id].op == "member"]
        self._varying = graph.spread(self._live, [*members, *self._kept], graph.sources)
        self._fields = fields_of(graph, self._live, self._varying)
        self._live = self._without_folded_indices()

    def kernel(self, precision: Literal["float32", "float64"]) -> Kernel:
        body = self._block(TOP)
        outputs = tuple(map(self._final, self._outputs))
        return Kernel((*self._entry, *body), outputs, precision, len(self.layout.reals), len(self.layout.integers))

    def _counting_nodes(self, ids: Sequence[int]) -> set[int]:
        """Constants, indices and integer arithmetic on them: cheaper to do in the kernel than to load."""
        found: set[int] = set()
        for id in ids:
            op, args, type, _ = self._graph.nodes[id]
            if op in ("const", "index") or (args and type != "real" and all(arg in found for arg in args)):
                found.add(id)
        return found

    def _without_folded_indices(self) -> list[int]:
        """A gather from the next record needs no index of its own."""
        folded = {self._graph.nodes[id].args[1] for id in self._fields} - {each.place for each in self._fields.values()}
        if folded:
            folded -= {*self._outputs}.union(*(self._graph.sources(id) for id in self._live if id not in self._fields))
        return [id for id in self._live if id not in folded]

    def _recalled_carries(self) -> dict[int, int | None]:
        """With the table of each one's cells, if every recall of it names the same."""
        kept: dict[int, int | None] = {}
        for op, args, _, _ in (self._graph.nodes[id] for id in self._live):
            if op == "recall":
                carry, cells = self._final(args[0]), args[2] if args[2:] else None
                kept[carry] = cells if kept.get(carry, cells) == cells else None
        return kept

    def _final(self, id: int) -> int:
        node = self._graph.nodes[id]
        return node.args[0] if node.op == "exit" else id

    def _integer(self, integer: Integer) -> int:
        if integer not in self._integer_ids:
            self._integer_ids[integer] = id = next(self._fresh_ids)
            self._entry.append(Instruction(id, "argument", (), "integer", False, len(self.layout.integers)))
            self.layout.integers.append(integer)
        return self._integer_ids[integer]

    def _emit(self, code: list[Any], op: str, *args: int, varying: bool = False, data: Any = None) -> int:
        """Append an instruction that makes an integer and has no node."""
        code.append(Instruction(next(self._fresh_ids), op, args, "integer", varying, data))
        return int(code[-1].id)

    def _block(self, scope: int) -> tuple[Instruction | Repeat, ...]:
        graph = self._graph
        code: list[Instruction | Repeat] = []
        items = ordered_items(graph, self._scopes, self._live, scope)
        rows = self._row_starts(code, scope, [id for id in items if id in self._hoisted])
        records: dict[tuple[tuple[int, ...], int], int] = {}
        for id in items:
            op, args, type, data = graph.nodes[id]
            varying = id in self._varying
            if op == "index":
                code.append(self._loop(id))
            elif op in ("exit", "table"):
                continue
            elif id in self._hoisted:
                self._fetch(code, id, scope, rows)
            elif id in self._fields:
                tables, index, offset = self._fields[id]
                if (tables, index) not in records:
                    start, place = self._integer(("records", tables)), self._final(index)
                    records[tables, index] = self._emit(code, "row", start, place, varying=True, data=len(tables))
                code.append(Instruction(id, "load", (records[tables, index],), type, True, offset))
            elif op == "gather":
                offset = self._emit(
                    code, "add", self._integer(("table", args[0])), self._final(args[1]), varying=varying
                )
                code.append(Instruction(id, "load", (offset,), type, varying, 0))
            elif op == "recall":
                carry, cell = map(self._final, args[:2])
                if (cells := self._kept[carry]) is not None:
                    place = self._emit(code, "add", self._integer(("table", cells)), cell)
                    cell = self._emit(code, "load", place, data=0)
                code.append(Instruction(id, op, (carry, cell), type, varying))
            else:
                args = args[:2] if op == "accumulate" else args
                code.append(Instruction(id, op, tuple(map(self._final, args)), type, varying, data))
        count = TOP if scope == TOP else graph.nodes[scope].args[0]
        if count == TOP or count in self._host:
            self.layout.costs[count] = self.layout.costs.get(count, 0) + len(code)
        return tuple(code)

    def _row_starts(self, code: list[Any], scope: int, hoisted: list[int]) -> dict[Type, int]:
        starts: dict[Type, int] = {}
        for id in hoisted if scope != TOP else ():
            self.layout.rows.setdefault((scope, self._stored_type(id)), []).append(id)
        for (loop, type), columns in self.layout.rows.items():
            if loop == scope:
                starts[type] = self._emit(code, "row", self._integer(("rows", (scope, type))), scope, data=len(columns))
        return starts

    def _stored_type(self, id: int) -> Type:
        return "real" if self._graph.nodes[id].type == "real" else "integer"

    def _fetch(self, code: list[Any], id: int, scope: int, rows: dict[Type, int]) -> None:
        type, stored = self._graph.nodes[id].type, self._stored_type(id)
        target = next(self._fresh_ids) if type == "flag" else id
        if scope != TOP:
            column = self.layout.rows[scope, stored].index(id)
            code.append(Instruction(target, "load", (rows[stored],), stored, False, column))
        elif type == "real":
            code.append(Instruction(target, "argument", (), stored, False, len(self.layout.reals)))
            self.layout.reals.append(id)
        else:
            code.append(Instruction(target, "argument", (), stored, False, len(self.layout.integers)))
            self.layout.integers.append(("value", id))
        if type == "flag":
            code.append(Instruction(id, "lt", (self._emit(code, "const", data=0), target), "flag", False))

    def _loop(self, index: int) -> Repeat:
        graph = self._graph
        count = graph.nodes[index].args[0]
        variables = []
        for id in self._live:
            op, args, type, _ = graph.nodes[id]
            if op == "carry" and args[0] == index:
                history = cells = None
                if id in self._kept:
                    history = self._integer(("history", id))
                    self.layout.histories[id] = count, self._kept[id]
                    cells = None if self._kept[id] is None else self._integer(("table", self._kept[id]))
                start, following = self._final(args[1]), self._final(graph.following[id])
                variables.append(Variable(id, type, id in self._varying, start, following, history, cells))
        ends_with: tuple[int, ...] = ()
        if (
            self._may_end_early
            and self._scopes.parent(index) == TOP
            and not self._kept.keys() & {v.id for v in variables}
        ):
            ends_with = ending_carries(graph, self._live_with_host, self._outputs, index, self._varying)
            self._may_end_early = not ends_with
        return Repeat(index, self._final(count), tuple(variables), self._block(index), ends_with)
