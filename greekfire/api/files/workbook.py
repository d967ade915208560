"""Reads the sheets of an .xlsx workbook as rows of text, like a CSV file's. It visits only the cells that exist."""

import datetime
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

from greekfire.api.files.cells import DAY_ZERO
from greekfire.api.files.table import MOST_COLUMNS, Record, Table
from greekfire.api.files.xlsx.archive import WORKBOOK, Archive, damaged, too_large
from greekfire.api.files.xlsx.formats import Shown, shown_text, styles_in
from greekfire.core import limits
from greekfire.core.errors import Refusal, unknown

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

_DAY_ZERO_OF_1904 = datetime.date(1904, 1, 1)
_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2})_")  # as for a carriage return, which XML would drop
_LONGEST_TEXT = 1 << 17  # as in a CSV file; a spreadsheet's own limit is a quarter of it


def is_workbook(body: bytes) -> bool:
    return body.startswith(b"PK\x03\x04")


def read_workbook(body: bytes) -> Iterator[Table]:
    """The visible sheets. Each is unpacked only as far as its records are taken."""
    workbook = _Workbook(Archive(body))
    for part, name in workbook.sheets.items():
        yield Table(workbook.records(part), name=name, day_zero=workbook.day_zero)


def chosen_sheets(sheets: Iterable[Table], chosen: str | None) -> Iterable[Table]:
    if chosen is None:
        return sheets
    by_name = {sheet.name: sheet for sheet in sheets}
    if chosen not in by_name:
        raise Refusal(("sheet",), unknown("sheet", chosen, by_name))
    return [by_name[chosen]]


class _Workbook:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self.sheets: dict[str, str] = {}  # each one's name, by its part
        self.day_zero = DAY_ZERO
        relations = archive.relations()
        for name, _, attributes, _ in archive.elements(WORKBOOK):
            if name == "workbookPr" and attributes.get("date1904") in ("1", "true"):
                self.day_zero = _DAY_ZERO_OF_1904
            elif name == "sheet" and attributes.get("state", "visible") == "visible":
                id = next((value for key, value in attributes.items() if key.endswith(":id")), "")
                if id not in relations:
                    raise damaged()
                if relations[id].kind == "worksheet":
                    self.sheets[relations[id].part] = attributes.get("name", "")[: limits.MAX_NAME_LENGTH]
        parts = {"styles": "xl/styles.xml", "sharedStrings": "xl/sharedStrings.xml", **dict(relations.values())}
        self._styles = styles_in(archive, parts["styles"]) if archive.has(parts["styles"]) else []
        self._texts = self._shared_texts(parts["sharedStrings"]) if archive.has(parts["sharedStrings"]) else []

    def _shared_texts(self, part: str) -> list[str]:
        texts: list[str] = []
        runs: list[str] = []
        for name, parent, _, text in self._archive.elements(part):
            if _is_run(name, parent):
                runs.append(text)
            elif name == "si":
                texts.append(_joined(runs))
                runs.clear()
                if len(texts) > limits.MAX_WORKBOOK_TEXTS:
                    raise too_large(f"has over {limits.MAX_WORKBOOK_TEXTS:,} different texts")
        return texts

    def records(self, part: str) -> Iterator[Record]:
        """The rows that hold a value, each up to its last. Whatever lies beyond the most columns takes one more."""
        cells: list[str] = []
        runs: list[str] = []
        number, column, reference, has_formula = 0, -1, "", False
        for name, parent, attributes, text in self._archive.elements(part):
            if name == "v" or _is_run(name, parent):
                runs.append(text)
            elif name == "c":
                reference = attributes.get("r", "")
                column = _column(reference.rstrip("0123456789")) if reference else column + 1
                if shown := self._text(_joined(runs), attributes, has_formula):
                    offset = min(column, MOST_COLUMNS)
                    cells += [""] * (offset + 1 - len(cells))
                    cells[offset] = shown
                runs.clear()
                has_formula = False
            elif name == "f":
                has_formula = True
            elif name == "row":
                number = _row_number(attributes.get("r", reference)) or number + 1
                if cells:
                    yield Record(number, cells)
                cells, column, reference = [], -1, ""

    def _text(self, value: str, cell: dict[str, str], has_formula: bool) -> str:
        kind = cell.get("t", "n")
        if not value:  # A blank would take a default, in place of what a formula was to give.
            return "#UNCALCULATED" if has_formula and kind == "n" else ""
        if kind == "n":
            try:
                return shown_text(float(value), self._shown(int(cell.get("s") or 0)), self.day_zero)
            except ValueError:
                return value
        if kind == "s":
            return self._shared_text(value)
        return str(value not in ("0", "false")) if kind == "b" else value

    def _shared_text(self, offset: str) -> str:
        try:
            text = self._texts[int(offset)]
        except (ValueError, IndexError):
            raise damaged() from None
        self._archive.count(len(text))  # A few bytes stand for all of it.
        return text

    def _shown(self, style: int) -> Shown:
        return self._styles[style] if 0 <= style < len(self._styles) else Shown.PLAIN


def _is_run(name: str, parent: str) -> bool:
    """Whether the element is a piece of a cell's text, and no phonetic guide to it."""
    return name == "t" and parent != "rPh"


def _joined(runs: list[str]) -> str:
    text = "".join(runs)
    if len(text) > _LONGEST_TEXT:
        raise Refusal((), f"a cell of this workbook has over {_LONGEST_TEXT:,} characters; shorten or delete it")
    return _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text) if "_x" in text else text


@lru_cache(1024)
def _column(letters: str) -> int:
    """Column A is 0."""
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise damaged()
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _row_number(reference: str) -> int | None:
    """Of a row's own reference, or a cell's."""
    match = re.fullmatch("[A-Za-z]{0,3}([0-9]{1,9})", reference)
    return int(match[1]) if match else None
