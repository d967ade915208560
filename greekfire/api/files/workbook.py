"""Reads the sheets of an .xlsx workbook as rows of text, like a CSV file's."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from greekfire.api.files.table import Record, Table
from greekfire.core import limits
from greekfire.core.errors import Refusal, quote, unknown

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

_DAMAGED = "this workbook is damaged or cut short; save it again, as .xlsx or CSV"
_UNPACKING_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError, ValueError)
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]{0,200}?\br=["']([A-Z]{1,3})(\d{1,9})["'][^<>/]{0,200}>""")
_ERROR_CELL = re.compile(rb'(<c [^<>]{0,200}?) t="e"')
_UNCALCULATED = re.compile(rb'(<c r="\w+"(?: s="\d+")?)><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_LIKE_THOUSANDS = re.compile(r"-?\d+\.\d{3}")


def is_workbook(body: bytes) -> bool:
    return body.startswith(b"PK\x03\x04")


def read_workbook(body: bytes) -> Iterator[Table]:
    """The visible sheets. Each is loaded when it is reached."""
    unpacked = _unpacked(body)
    try:
        workbook = CalamineWorkbook.from_filelike(unpacked)
        for sheet in workbook.sheets_metadata:
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible:
                yield Table(_records(workbook.get_sheet_by_name(sheet.name)), name=sheet.name)
    except CalamineError:
        raise Refusal((), _DAMAGED) from None


def chosen_sheets(sheets: Iterable[Table], chosen: str | None) -> Iterable[Table]:
    if chosen is None:
        return sheets
    by_name = {sheet.name: sheet for sheet in sheets}
    if chosen not in by_name:
        raise Refusal(("sheet",), unknown("sheet", chosen, by_name))
    return [by_name[chosen]]


def _unpacked(body: bytes) -> io.BytesIO:
    """The same archive without compression. Python unpacks no more than a part declares, so the limit holds."""
    copy = io.BytesIO()
    cells = 0
    try:
        with zipfile.ZipFile(io.BytesIO(body)) as archive, zipfile.ZipFile(copy, "w") as plain:
            _check_directory(archive)
            for name in dict.fromkeys(archive.namelist()):
                with archive.open(name) as packed:
                    part = packed.read(archive.getinfo(name).file_size)
                cells += _cells_spanned(part)
                plain.writestr(name, _with_errors_as_text(part))
    except Refusal:
        raise
    except _UNPACKING_FAULTS:
        raise Refusal((), _DAMAGED) from None
    # A sheet is loaded as a full rectangle, so one stray value in a far corner would take all the memory there is.
    if cells > limits.MAX_WORKBOOK_CELLS:
        raise Refusal(
            (),
            f"this workbook's sheets span {cells:,} cells, over the limit of {limits.MAX_WORKBOOK_CELLS:,}; "
            "delete what lies far from the table, or save the table as CSV",
        )
    copy.seek(0)
    return copy


def _with_errors_as_text(part: bytes) -> bytes:
    """The reader would leave #N/A blank, and so a formula that was never calculated. A blank takes a default."""
    part = _ERROR_CELL.sub(rb'\1 t="str"', part)
    return _UNCALCULATED.sub(rb'\1 t="str"><v>#UNCALCULATED</v></c>', part)


def _check_directory(archive: zipfile.ZipFile) -> None:
    if "xl/workbook.xml" not in archive.namelist():
        first = quote(next(iter(archive.namelist()), ""))
        raise Refusal((), f"this archive of {first} is no .xlsx workbook; unpack it, or save it as .xlsx or CSV")
    size = sum(part.file_size for part in archive.infolist())
    if size > limits.MAX_WORKBOOK_BYTES:
        raise Refusal(
            (),
            f"this workbook unpacks to {size >> 20:,} MiB, over the limit of {limits.MAX_WORKBOOK_BYTES >> 20} MiB; "
            "delete the sheets that are not needed, or save the table as CSV",
        )


def _cells_spanned(part: bytes) -> int:
    """From A1 to the last row and column that hold a value, if the part is a sheet."""
    columns: set[bytes] = set()
    height = 0
    for cell in _FILLED_CELL.finditer(part):
        columns.add(cell[1])
        height = max(height, int(cell[2]))
    return height * max(map(_column_number, columns), default=0)


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _records(sheet: CalamineSheet) -> Iterator[Record]:
    for number, values in enumerate(sheet.to_python(skip_empty_area=False), 1):
        yield Record(number, [cell_text(value) for value in values])


def cell_text(value: object) -> str:
    """A value in a form that has one reading in every locale."""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if not isinstance(value, float):
        return str(value)
    text = repr(value).removesuffix(".0")
    return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
