"""Writes an answer as JSON. Pydantic holds Python's lock while it writes, so it is given a long list in slices."""

from pydantic import BaseModel
from starlette.responses import Response

from greekfire.kernel.checkpoints import with_checkpoints

_ITEMS_AT_ONCE = 64


def as_json(answer: BaseModel) -> Response:
    fields = vars(answer)
    if not any(map(_is_long, fields.values())):
        return Response(answer.model_dump_json(), media_type="application/json")
    members = [_in_slices(answer, name) if _is_long(value) else _member(answer, name) for name, value in fields.items()]
    return Response(b"{%b}" % b",".join(filter(None, members)), media_type="application/json")


def _is_long(value: object) -> bool:
    return type(value) is tuple and len(value) > _ITEMS_AT_ONCE


def _member(answer: BaseModel, name: str) -> bytes:
    """The field's name and value, or nothing if the answer leaves it out."""
    return answer.model_dump_json(include={name})[1:-1].encode()


def _in_slices(answer: BaseModel, name: str) -> bytes:
    items, opening, slices = getattr(answer, name), f'"{name}":['.encode(), []
    for start in with_checkpoints(range(0, len(items), _ITEMS_AT_ONCE)):
        part = answer.model_copy(update={name: items[start : start + _ITEMS_AT_ONCE]})
        slices.append(_member(part, name)[len(opening) : -1])
    return b"%b%b]" % (opening, b",".join(slices))
