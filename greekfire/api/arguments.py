"""What Python's users pass: a request as a model, a dict or keywords, and a table as a path, bytes or a DataFrame."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from greekfire.core.plain import is_pandas

File = str | PathLike[str] | bytes


def is_table(value: object) -> bool:
    return isinstance(value, str | PathLike | bytes) or is_pandas(value, "DataFrame")


def as_file(table: Any) -> bytes:
    return str(table.to_csv()).encode() if is_pandas(table, "DataFrame") else content_of_file(table)


def content_of_file(file: File) -> bytes:
    if isinstance(file, str) and "\n" in file:
        raise TypeError("a string is taken as a file's path; pass a file's text as bytes, with .encode()")
    return file if isinstance(file, bytes) else Path(file).expanduser().read_bytes()


def merged(model: type[BaseModel], request: object, fields: dict[str, Any]) -> dict[str, Any]:
    if request is None:
        return dict(fields)
    if not isinstance(request, model | Mapping):
        raise TypeError(f"pass a {model.__name__}, a dict or keywords, not {type(request).__name__}")
    return {**dict(request), **fields}
