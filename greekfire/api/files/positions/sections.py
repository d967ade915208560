"""Splits a file into its tables, and tells those of positions from those of anything else."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

from greekfire.api.files.cells import is_blank, is_number, tidy
from greekfire.api.files.positions.headings import COLUMNS, Headings, column_name
from greekfire.api.files.positions.listed import is_ticker
from greekfire.api.files.positions.tables import FIELDS_OF_A_TRADE, Found
from greekfire.api.files.symbols import read_symbol
from greekfire.api.files.table import MOST_COLUMNS, check_quotes_closed
from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.kernel.checkpoints import with_checkpoints

Filled = dict[int, str]  # a row's cells that are not empty, by position

_HISTORY = re.compile(
    r"\b(?:history|orders?|transactions?|activity|closed|reali[sz]ed|executions?|watch ?list|profits and losses)\b",
    re.I,
)
_TRADES = re.compile(r"\b(?:trades|fills|purchases|sales|dividends|expired|assigned)\b", re.IGNORECASE)
_OF_A_TRANSACTION = re.compile(
    r"(?:(?:trade|run|exec|settle|settlement|transaction|activity|order)_)?(?:date|time|date/time)|date_(?:sold|closed)"
    r"|order_\w+|time_placed|status|action|commissions?|fees?|proceeds|pos_effect"
)
_LONGEST_TITLE = 100


@dataclass
class Section:
    number: int  # its header's
    headings: list[str]
    title: str
    fields: set[str]
    rows: list[tuple[int, Filled]] = field(default_factory=list)

    @property
    def is_history(self) -> bool:
        return bool(_HISTORY.search(self.title)) and "position" not in self.title.lower().replace("closed position", "")

    @property
    def has_quantity(self) -> bool:
        return any(name.endswith("quantity") for name in self.fields)

    @property
    def signs_of_trading(self) -> set[str]:
        """What a list of transactions has, which would count its positions a second time."""
        signs = {name for name in map(column_name, self.headings) if _OF_A_TRANSACTION.fullmatch(name)}
        return signs | ({"its title"} if _TRADES.search(self.title) else set())

    def is_like(self, main: "Section") -> bool:
        is_complete = self.fields & FIELDS_OF_A_TRADE and (self.has_quantity or not main.has_quantity)
        return bool(is_complete) and self.signs_of_trading <= main.signs_of_trading


def split_sections(found: Found, headings: Headings) -> tuple[list[tuple[int, Filled]], list[Section]]:
    """The rows above the first header, and the tables."""
    above: list[tuple[int, Filled]] = []
    sections: list[Section] = []
    last: tuple[int, Filled] = (0, {})
    count = 0
    for number, record in with_checkpoints(found.table.records):
        if not "".join(record).strip().strip("`"):  # The last closes a Markdown block.
            continue
        # One more than there can be columns, so that a stray cell still shows.
        filled = dict(islice(((at, cell.strip()) for at, cell in enumerate(record) if cell.strip()), MOST_COLUMNS + 1))
        is_below = number > found.header_number
        if is_below:
            check_quotes_closed(number, filled.values(), found.table.delimiter)
        rows = sections[-1].rows if sections else above
        has_title = bool(rows) and len(last[1]) == 1 and rows[-1] is last and _is_words(last[1])
        is_set_apart = is_below and (has_title or number > last[0] + 1)
        if number == found.header_number or _is_header(filled, headings, is_set_apart):
            title = " ".join(last[1].values())[:_LONGEST_TITLE] if has_title else ""
            if has_title and not (title.isupper() and is_ticker(title)):  # A ticker stays, to be priced or listed.
                rows.pop()
            elif not has_title and sections and record == sections[-1].headings:  # A new page of the same table.
                title = sections[-1].title
            sections.append(Section(number, record[:MOST_COLUMNS], title, headings.fields(record)))
            headings.named.see(filled.values())
            last = (number, filled)
        else:
            rows.append(last := (number, filled))
        if (count := count + 1) > 3 * limits.MAX_TRADES:  # There may be as many totals, and as many titles.
            raise too_many_trades(number)
    return above, sections


def too_many_trades(number: int) -> Refusal:
    return Refusal(("row", number), f"a book holds at most {limits.MAX_TRADES:,} trades; split the file")


def _is_words(filled: Filled) -> bool:
    return not any(is_number(cell) or read_symbol(cell) for cell in map(tidy, filled.values()))


def _is_header(filled: Filled, headings: Headings, is_set_apart: bool) -> bool:
    """After a gap or a title, any row of words alone starts a table, so that its rows take no other's columns."""
    words = [cell for cell in filled.values() if not is_blank(cell)]
    if len(words) < 2 or not _is_words(filled):
        return False
    fields = headings.fields(words)
    if len(fields.intersection(COLUMNS)) > 1 or "symbol" in fields:
        return True
    return is_set_apart and not any(re.search(r"\d", word) for word in words) and len(words) == len(filled)


def main_section(sections: Sequence[Section], header_number: int) -> Section:
    """The table that is surest to hold the positions. The others are read only if they are like it."""
    candidates = [
        each
        for each in sections
        if each.number == header_number or (each.rows and each.has_quantity and each.fields & {"symbol", "strike"})
    ]
    return min(candidates, key=lambda each: (not each.rows, each.is_history, bool(each.signs_of_trading)))
