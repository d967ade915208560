"""A book's risk report, and its tables."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import Field

from greekfire.api.book.answer import remarks_on_trades
from greekfire.core.display import Table, Tabular, as_frame, terminal_width
from greekfire.core.errors import Fault, sentence
from greekfire.core.estimates import Estimate, Notice
from greekfire.core.schema import Schema, is_absent

FigureMap = dict[str, Estimate]
_KINDS = ("value", "delta", "cash_delta", "cash_gamma", "vega", "theta", "rho", "dividend", "correlation")
_UNITS = (
    "figures are of the position; delta is in units of the underlying, cash_gamma is for a move of 1%",
    "vega and correlation are for a point, rho and dividend for a basis point, and theta for a day",
)
_MOST_SCENARIOS_SHOWN = 20


class TradeRiskAnswer(Schema):
    """One position's `figures`, or else its `error`."""

    id: str | int
    group: str | None = Field(default=None, exclude_if=is_absent)
    figures: FigureMap | None = Field(default=None, exclude_if=is_absent)
    error: tuple[Fault, ...] | None = Field(default=None, exclude_if=is_absent)
    warnings: tuple[Notice, ...] = ()


class ScenarioAnswer(Schema):
    """Where a trade cannot be valued in it, there is an `error` that names the trade, and no `change`."""

    name: str
    change: Estimate | None = None
    """In value, plus the cash received meanwhile."""
    error: str | None = Field(default=None, exclude_if=is_absent)


class BucketPlaces(Schema):
    """Where the buckets lie."""

    times: tuple[float, ...]
    """In years."""
    moneyness: tuple[float, ...]


class RiskProgress(Schema):
    """How far a report has come."""

    stage: str
    share_done: float
    """Of that stage."""


class RiskAnswer(Tabular):
    """A book's risk, in a desk's units and the book's currency."""

    total: FigureMap
    groups: dict[str, FigureMap] = Field(default_factory=dict)
    trades: tuple[TradeRiskAnswer, ...]
    buckets: dict[str, tuple[Estimate, ...] | tuple[tuple[Estimate, ...], ...]] | None = None
    """`vega.NAME` has a row for each time and a column for each moneyness. `rho` and `dividend.NAME` are by time."""
    bucket_places: BucketPlaces | None = None
    scenarios: tuple[ScenarioAnswer, ...] = ()
    value_at_risk: Estimate | None = None
    expected_shortfall: Estimate | None = None
    explain: FigureMap | None = None
    """The profit since the `previous` markets, in parts that add up to its `total`."""
    currency: str | None = None
    warnings: tuple[Notice, ...] = ()

    def sections(self) -> dict[str, list[dict[str, Any]]]:
        """The rows of each table that it has, unrounded."""
        found = {
            "total": [*_figure_rows({}, self.total)],
            "groups": [row for name, each in self.groups.items() for row in _figure_rows({"group": name}, each)],
            "trades": self._records(),
            "buckets": [{**place, **estimate._columns()} for place, estimate in self._bucket_cells()],
            "scenarios": [
                {"scenario": each.name, **(each.change._columns() if each.change else {}), "error": each.error}
                for each in self.scenarios
            ],
            "tail": [{"figure": name, **each._columns()} for name, each in self._tail().items()],
            "explain": [{"figure": name, **each._columns()} for name, each in (self.explain or {}).items()],
            "warnings": [{"code": notice.code, "warning": notice.message} for notice in self.warnings],
        }
        return {name: rows for name, rows in found.items() if rows}

    def to_frames(self) -> dict[str, Any]:
        """A pandas DataFrame for each of the report's tables."""
        return {name: as_frame(rows) for name, rows in self.sections().items()}

    def _records(self) -> list[dict[str, Any]]:
        rows = []
        for trade in self.trades:
            label = {"id": trade.id, **({"group": trade.group} if self.groups else {})}
            remarks = {
                "error": "; ".join(map(sentence, trade.error or ())) or None,
                "warnings": "; ".join(notice.message for notice in trade.warnings) or None,
            }
            first, *others = _figure_rows(label, trade.figures) if trade.figures else [label]
            rows += [first | remarks, *others]
        return rows

    def _tail(self) -> FigureMap:
        found = {"value_at_risk": self.value_at_risk, "expected_shortfall": self.expected_shortfall}
        return {name: each for name, each in found.items() if each}

    def _bucket_cells(self) -> Iterator[tuple[dict[str, Any], Estimate]]:
        if not (self.buckets and (places := self.bucket_places)):
            return
        for key, rows in self.buckets.items():
            kind, _, name = key.partition(".")
            for time, row in zip(places.times, rows, strict=True):
                cells: Any = zip(places.moneyness, row, strict=True) if isinstance(row, tuple) else [(None, row)]
                for moneyness, estimate in cells:
                    yield {"figure": kind, "underlying": name or None, "time": time, "moneyness": moneyness}, estimate

    def _tables(self) -> list[Table]:
        labelled = [(str(each.id), each.figures) for each in self.trades]
        currency = f" in {self.currency}" if self.currency else ""
        return [
            _figure_table("trade", labelled),
            *([_figure_table("group", list(self.groups.items()))] if self.groups else []),
            _figure_table(f"book{currency}", [("total", self.total)])._replace(notes=_UNITS),
            *self._bucket_tables(),
            *([self._scenario_table()] if self.scenarios else []),
            *([_list_table("tail of the scenarios", "loss", self._tail())] if self.value_at_risk else []),
            *([_list_table("since the previous day", "profit", self.explain)] if self.explain else []),
        ]

    def _bucket_tables(self) -> Iterator[Table]:
        if not (self.buckets and (places := self.bucket_places)):
            return
        times, by_time = [_tenor(time) for time in places.times], {}
        for key, rows in self.buckets.items():
            cells = [[_cell(each) for each in row] if isinstance(row, tuple) else _cell(row) for row in rows]
            if isinstance(rows[0], tuple):
                columns = [f"{each:.4g}%" for each in (100 * moneyness for moneyness in places.moneyness)]
                header = [key, *(columns if len(columns) > 1 else ["all strikes"])]
                yield Table(header, [[time, *row] for time, row in zip(times, cells, strict=True)], [])
            else:
                by_time[key] = list(map(str, cells))
        yield Table(["by time", *by_time], list(zip(times, *by_time.values(), strict=True)), [])

    def _scenario_table(self) -> Table:
        shown, notes = list(self.scenarios), []
        if len(shown) > _MOST_SCENARIOS_SHOWN:
            shown.sort(key=lambda each: each.change.value if each.change else -sys.float_info.max)
            notes.append(f"the worst {_MOST_SCENARIOS_SHOWN} of {len(shown):,} scenarios; CSV and JSON have them all")
            del shown[_MOST_SCENARIOS_SHOWN:]
        notes += [f"error in {each.name}: {each.error}" for each in shown if each.error]
        rows = [[each.name, _cell(each.change) if each.change else "error"] for each in shown]
        return Table(["scenario", "change"], rows, notes)

    def _notes(self) -> list[str]:
        remarks = [(trade.id, trade.error or (), trade.warnings) for trade in self.trades]
        return [*remarks_on_trades(remarks), *(f"warning: {notice.message}" for notice in self.warnings)]

    def _shown(self, *, is_whole: bool) -> list[Table]:
        *tables, last = (table if is_whole else table.shortened() for table in self._tables())
        notes = self._notes()
        return [*tables, last._replace(notes=[*last.notes, *([""] if notes and last.notes else []), *notes])]

    def __str__(self) -> str:
        return "\n\n".join(table.as_text(terminal_width()) for table in self._shown(is_whole=True))

    def __repr__(self) -> str:
        return "\n\n".join(table.as_text(terminal_width()) for table in self._shown(is_whole=False))

    def _repr_html_(self) -> str:
        return "".join(table.as_html() for table in self._shown(is_whole=False))


def _by_underlying(figures: Mapping[str, Estimate]) -> dict[str, dict[str, Estimate]]:
    """What belongs to no asset has the name "", unless there is one asset, whose row then has everything."""
    rows: dict[str, dict[str, Estimate]] = {"": {}}
    for key, estimate in figures.items():
        kind, _, name = key.partition(".")
        rows.setdefault(name, {})[kind] = estimate
    if len(rows) == 2 and "delta" not in rows[""]:
        (_, shared), (name, own) = rows.items()
        return {name: shared | own}
    return rows


def _figure_rows(label: dict[str, Any], figures: Mapping[str, Estimate]) -> Iterator[dict[str, Any]]:
    for name, own in _by_underlying(figures).items():
        row = {**label, "underlying": name or None}
        for kind in _KINDS:
            if kind in own or kind != "correlation":
                row[kind], row[f"{kind}_std_error"] = (
                    (own[kind].value, own[kind].std_error) if kind in own else (None, None)
                )
        yield row


def _figure_table(title: str, labelled: list[tuple[str, Any]]) -> Table:
    rows = []
    for label, figures in labelled:
        if figures is None:
            rows.append([label, "", "error", *[""] * (len(_KINDS) - 1)])
        for name, own in _by_underlying(figures).items() if figures else ():
            rows.append([label, name, *(_cell(own[kind]) if kind in own else "" for kind in _KINDS)])
    return Table([title, "underlying", *_KINDS], rows, [])


def _list_table(title: str, heading: str, figures: Mapping[str, Estimate]) -> Table:
    return Table([title, heading], [[name.replace("_", " "), _cell(each)] for name, each in figures.items()], [])


def _cell(estimate: Estimate) -> str:
    """A desk reads cents, or four digits of what is smaller. An error is shown only where it reaches those."""
    value, size = estimate.value, abs(estimate.value)
    decimals = 2 if size >= 10 or size < 5e-7 else min(3 - int(f"{size:e}".partition("e")[2]), 6)
    if estimate.std_error > 0.5 * 10.0**-decimals:
        return str(estimate)
    return f"{round(value, decimals) + 0.0:,.{decimals}f}" if size >= 5e-7 else "0"


def _tenor(years: float) -> str:
    for unit, in_a_year in (("Y", 1), ("M", 12), ("W", 365 / 7)):
        if (count := round(years * in_a_year)) and abs(years - count / in_a_year) < min(4 / 365, years / 10):
            return f"{count}{unit}"
    return f"{years * 365:.3g}D" if years < 0.25 else f"{years:.3g}Y"
