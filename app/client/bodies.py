"""From what the package's functions take, to what a server reads."""

import base64
import datetime
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import BaseModel

from greekfire.api.arguments import as_file, is_table, merged
from greekfire.api.files.columns import columns_as_text
from greekfire.api.files.positions.frames import cell_text, frame_as_csv
from greekfire.api.reading import looks_like_json, read_json
from greekfire.calibration.inputs import KnownMarket
from greekfire.core.errors import Refusal
from greekfire.core.plain import is_pandas, plain_values
from greekfire.models.closes import Closes


class Body(NamedTuple):
    content: bytes = b""
    query: Mapping[str, str] = {}


def as_json(value: Any, field: str | None = None) -> bytes:
    return json.dumps(plain_values(_dates_as_text(value), field), default=_as_data).encode()


def _as_data(value: Any) -> Any:
    match value:
        case BaseModel():  # Only what was set, since some defaults depend on the route.
            return {name: each for name, each in value if name in value.model_fields_set or name == "type"}
        case Closes():
            return value.by_date()
        case datetime.date():
            return value.isoformat()
        case Mapping():
            return dict(value)
        case range():
            return list(value)
        case datetime.timedelta():
            raise TypeError('a server takes no timedelta; send a date, years or a tenor such as "30D"')
    raise TypeError(f"a value of type {type(value).__name__} cannot be sent to a server")


def _fields(request: Any, fields: dict[str, Any]) -> dict[str, Any]:
    return merged(BaseModel, _as_data(request) if isinstance(request, BaseModel) else request, fields)


def _dates_as_text(value: Any) -> Any:
    """Closes may be keyed by dates, which JSON cannot hold."""
    if isinstance(value, list | tuple):
        return [_dates_as_text(each) for each in value]
    if not isinstance(value, Mapping):
        return value
    fields = {name: _dates_as_text(each) for name, each in value.items()}
    if isinstance(closes := fields.get("closes"), Mapping) or is_pandas(closes, "Series"):
        fields["closes"] = {cell_text(day): level for day, level in fields["closes"].items()}
    return fields


def plain_body(request: Any, fields: dict[str, Any]) -> Body:
    return Body(as_json(_fields(request, fields)))


def book_body(with_file: type[BaseModel], request: Any, fields: dict[str, Any]) -> Body:
    """`with_file` is the route's request for a file of positions. Keywords that it lacks are the file's options."""
    if is_table(request):
        request, fields = None, {"trades": request, **fields}
    sent = _fields(request, fields)
    if is_table(fields.get("history")):
        sent["history"] = {"file": {"base64": _in_base64(as_file(fields["history"]))}}
    # A dict may have come from anywhere, so text within it is never opened as a path.
    if is_table(fields.get("trades")) or is_pandas(sent.get("trades"), "DataFrame"):
        table = sent.pop("trades")
        content = frame_as_csv(table) if is_pandas(table, "DataFrame") else as_file(table)
        if looks_like_json(content):
            return Body(as_json({**_json_object(content), **sent}))
        options = _as_options({name: sent.pop(name) for name in list(sent) if name not in with_file.model_fields})
        sent["file"] = {"base64": _in_base64(content), "options": options}
    return Body(as_json(sent))


def calibration_body(request: Any, fields: dict[str, Any]) -> Body:
    query = _as_options({"store": fields.pop("store", None)})
    if is_table(request):
        if not looks_like_json(content := as_file(request)):
            market = _fields(plain_values(fields.pop("market", None), "market"), {})
            market |= {name: fields.pop(name) for name in KnownMarket.model_fields if name in fields}
            return Body(content, query | _as_options(fields) | {"market": as_json(market).decode()})
        request = _json_object(content)
    return plain_body(request, fields)._replace(query=query)


def _json_object(content: bytes) -> dict[str, Any]:
    if not isinstance(request := read_json(content), dict):
        raise Refusal((), "a request in JSON is one object with named fields")
    return request


def _as_options(options: Mapping[str, Any]) -> dict[str, str]:
    return {
        name: _in_base64(value) if isinstance(value, bytes) else cell_text(columns_as_text(value))
        for name, value in options.items()
        if value is not None
    }


def _in_base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
