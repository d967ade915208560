"""A row's quantity and side. Neither is assumed where a column that was not understood could hold it."""

import re
from collections.abc import Collection

from greekfire.api.files.cells import is_blank, is_number, tidy
from greekfire.api.files.positions.headings import Header, Headings
from greekfire.api.files.positions.listed import read_side
from greekfire.api.files.positions.sections import Section
from greekfire.core.errors import Refusal, quote
from greekfire.kernel.checkpoints import with_checkpoints

_COUNT_IN_WORDS = re.compile(
    r"(?:long|short|buy|sell)? ?[-+]?\d[\d,.]* ?(?:x|lots?|contracts?|shares?|shs|long|short|[LS])?", re.I
)


def read_header(section: Section, headings: Headings, fills: Collection[str]) -> Header:
    header = headings.read(section.headings, section.number, lambda at: _holds_sides(_column(section, at)))
    _check_unread_columns(section, header, fills)
    return header


def _holds_sides(cells: list[str]) -> bool:
    return 2 * sum(1 for cell in cells if read_side(cell)) >= len(cells) > 0


def _check_unread_columns(section: Section, header: Header, fills: Collection[str]) -> None:
    headings = dict(header.unknown)
    if 0 not in header.read and not section.headings[0].strip() and not _is_an_index(_column(section, 0)):
        headings[0] = ""
    has_a_side = "side" in (*header.read.values(), *fills) or any(
        cell.startswith(("-", "("))
        for at, name in header.read.items()
        if name == "quantity"
        for cell in _column(section, at)
    )
    for at, heading in with_checkpoints(headings.items()):
        cells = _column(section, at)
        if not header.is_size_sure and "quantity" not in fills and "%" not in heading and any(map(_is_a_count, cells)):
            field, otherwise = "quantity", "" if header.has_quantity else ", or quantity to 1 for one of each"
        elif not has_a_side and _holds_sides(cells) and "sell" in map(read_side, cells):
            field, otherwise = "side", ""
        else:
            continue
        fix = f"set the option columns to {field}:{heading}; if it does not, set ignore to {heading}{otherwise}"
        message = f"{quote(heading)} could hold each row's {field}. If it does, {fix}"
        if not heading:
            message = f"the first column has no heading, and could hold each row's {field}; head it {field}, or id"
        raise Refusal(("row", section.number), message)


def _column(section: Section, position: int) -> list[str]:
    cells = (tidy(filled.get(position, "")) for _, filled in with_checkpoints(section.rows))
    return [cell for cell in cells if not is_blank(cell)]


def _is_a_count(cell: str) -> bool:
    return (is_number(cell) and not re.search("[%$€£¥₹]", cell)) or bool(_COUNT_IN_WORDS.fullmatch(cell[:40]))


def _is_an_index(cells: list[str]) -> bool:
    numbers = [cell for cell in cells if is_number(cell)]
    return all(map(str.isdecimal, numbers)) and len(set(numbers)) == len(numbers)


def size_of(cells: list[tuple[str, str]]) -> dict[str, str]:
    """From a row's cells under headings of quantities, the surest first. Long and short may have a column each."""
    if not cells:
        return {}
    if net := next((cell for column, cell in cells if column == "quantity"), None):
        return {"quantity": net}
    (column, cell), *others = [each for each in cells if re.search("[^-+0.,]", each[1])] or cells[:1]
    if others:
        raise Refusal(("quantity",), "this row is both long and short; give its net quantity, or a row for each")
    return {"quantity": cell, "side": "sell" if column == "short_quantity" else "buy"}
