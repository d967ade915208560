"""Reads a book from a pandas DataFrame that has a CSV book's columns."""

import csv
import datetime
import io
from collections.abc import Iterator
from typing import Any

from greekfire.api.files.cells import number_text
from greekfire.api.files.positions.file_reader import FileBook, Sent, read_table
from greekfire.api.files.positions.headings import column_name
from greekfire.api.files.positions.tables import Found
from greekfire.api.files.table import Record, Table
from greekfire.core.errors import Refusal
from greekfire.core.plain import is_missing, plain_values


def read_frame(frame: Any, sent: Sent) -> FileBook:
    """Its rows count from 0, as `iloc` does. An index that has a name is read as a column."""
    try:
        return read_table(Found(Table(_records(frame)), -1), sent.headings(), sent)
    except Refusal as refusal:
        if refusal.loc[:2] == ("row", -1):
            raise Refusal(("trades", *refusal.loc[2:]), refusal.msg) from None
        raise


def frame_as_csv(frame: Any) -> bytes:
    """The same cells, as a file."""
    text = io.StringIO()
    csv.writer(text).writerows(record.cells for record in _records(frame))
    return text.getvalue().encode()


def _records(frame: Any) -> Iterator[Record]:
    if frame.empty:
        raise Refusal(("trades",), "this DataFrame is empty; give it a row for each trade")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    headings = [str(heading) for heading in frame.columns]
    has_own_id = "id" in map(column_name, headings) or frame.index.inferred_type != "string"
    yield Record(-1, headings if has_own_id else [*headings, "id"])
    for number, (label, *cells) in enumerate(frame.itertuples(name=None)):
        yield Record(number, [cell_text(cell) for cell in (cells if has_own_id else [*cells, label])])


def cell_text(cell: Any) -> str:
    if is_missing(cell):
        return ""
    value = plain_values(cell)
    if isinstance(value, list | tuple):
        return f"[{'; '.join(map(cell_text, value))}]"
    if isinstance(value, datetime.date):
        return value.isoformat()
    return number_text(value) if isinstance(value, float) else str(value)
