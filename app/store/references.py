"""Puts the stored market in the place of each `{"stored": NAME}` in a request's JSON."""

import json
import re
import threading
from collections.abc import Collection
from typing import Any, NamedTuple

from cachetools import LRUCache, cached
from pydantic import BaseModel, ValidationError

from greekfire.api.units import market_doubts
from greekfire.core.errors import Location, Refusal, detail, quote
from greekfire.core.fields import Name
from greekfire.core.schema import Schema
from greekfire.kernel.checkpoints import checkpoint
from greekfire.models.market import Asset, Market

from .jobs import Pins
from .markets import Markets, Version

# The fields that hold a market, or a list of them, at any depth of any request.
_PLACES = ("market", "markets", "previous")
_DEEPEST = 8
_OF_THE_WHOLE_MARKET = {
    name: each.default for name, each in Market.model_fields.items() if name not in Asset.model_fields
}
_DATE_OR_TENOR = re.compile(r'[\[,:] ?"(?![a-z_]+")')  # Any text but a field's name or a word such as "surface".
_KEPT_CHARACTERS = 8_000_000


class Reference(Schema):
    stored: Name
    version: Version | None = None


class _Read(NamedTuple):
    """Requests share it, so none may change it."""

    fields: dict[str, Any]  # as they were stored
    parts: dict[str, BaseModel]  # those of them that need not be validated again, such as a surface
    size: int
    size_without_parts: int


@cached(LRUCache(_KEPT_CHARACTERS, getsizeof=lambda read: read.size), lock=threading.Lock())
def _read(text: str) -> _Read:
    """A part is kept only if it would read the same whatever a request overrides, and draws no warning."""
    fields, parts = json.loads(text), {}
    if fields.get("as_of") in (None, fields.get("valuation_date")):
        market = Market.model_validate(fields)
        if not market_doubts(market, fields):
            models = {name: part for name in fields if isinstance(part := getattr(market, name), BaseModel)}
            parts = {name: part for name, part in models.items() if not _DATE_OR_TENOR.search(json.dumps(fields[name]))}
    rest = json.dumps({name: value for name, value in fields.items() if name not in parts})
    return _Read(fields, parts, len(text), len(rest))


class References:
    """Those of one request. Each name is looked up once, so the request sees one version of it throughout."""

    def __init__(self, markets: Markets, most_bytes: int, pins: Pins | None = None) -> None:
        self.pins: Pins = dict(pins or {})
        self.left_out: Collection[str] = ()  # the fields of a stored market that this request has no use for
        self.stays_json = False  # Otherwise parts that are already validated may stand in the request.
        self._markets = markets
        self._bytes_left = self._most_bytes = most_bytes

    def resolve(self, request: Any) -> Any:
        """It changes the request in place."""
        if type(request) is dict:
            self._visit(request, ())
        return request

    def market(self, sent: Any, loc: Location = (), *, needs_name: bool = False) -> Any:
        """The same for what stands for one market."""
        if _is_reference(sent):
            name, stored, overrides = self._look_up(sent, loc)
            sent = {**stored, **overrides}
            if needs_name and not sent.get("name"):
                sent["name"] = name
        return self._with_assets(sent, loc) if type(sent) is dict and type(sent.get("assets")) is list else sent

    def _visit(self, holder: dict[str, Any], loc: Location) -> None:
        checkpoint()
        for name, value in holder.items():
            is_list = type(value) is list
            # A book picks among `markets` by name, and so does what is compared with them.
            needs_name = name != "market" and "markets" in holder
            if name in _PLACES and is_list:
                for index, each in enumerate(value):
                    value[index] = self.market(each, (*loc, name, index), needs_name=needs_name)
            elif name in _PLACES:
                holder[name] = self.market(value, (*loc, name), needs_name=needs_name)
            elif type(value) is dict and len(loc) < _DEEPEST:
                self._visit(value, (*loc, name))
            elif is_list and len(loc) < _DEEPEST and dict in map(type, value):
                for index, each in enumerate(value):
                    if type(each) is dict:
                        self._visit(each, (*loc, name, index))

    def _with_assets(self, market: dict[str, Any], loc: Location) -> dict[str, Any]:
        """What a stored asset was fitted with, such as its rate and its date, holds unless the market has its own."""
        assets, sources = list(market["assets"]), []
        for index, asset in enumerate(assets):
            if _is_reference(asset):
                name, stored, overrides = self._look_up(asset, (*loc, "assets", index))
                if stored.get("assets"):
                    message = f"{quote(name)} has assets of its own; name a market of one asset"
                    raise Refusal((*loc, "assets", index, "stored"), message)
                own = {field: value for field, value in stored.items() if field in Asset.model_fields}
                assets[index] = {**own, "name": stored.get("name") or name, **overrides}
                sources.append(stored)
        shared = {}
        for field, default in _OF_THE_WHOLE_MARKET.items():
            if field not in market and any(source.get(field) is not None for source in sources):
                shared[field], *others = (source.get(field, default) for source in sources)
                if any(other != shared[field] for other in others):
                    raise Refusal((*loc, field), f"the stored assets differ in their {field}; send the one to use")
        return {**shared, **market, "assets": assets}

    def _look_up(self, sent: dict[str, Any], loc: Location) -> tuple[str, dict[str, Any], dict[str, Any]]:
        """The name, the stored fields, and the fields that override them."""
        overrides = {name: value for name, value in sent.items() if name not in ("stored", "version")}
        try:
            asked = Reference(stored=sent["stored"], version=sent.get("version"))
        except ValidationError as error:
            fault = detail(error)[0]
            raise Refusal((*loc, *fault["loc"]), fault["msg"]) from None
        key = asked.stored, asked.version
        if is_new := key not in self.pins:
            if not (found := self._markets.get(*key)):
                raise Refusal((*loc, "stored"), self._markets.why_missing(*key))
            self.pins[key] = found.text
        read = _read(self.pins[key])
        self._bytes_left -= read.size if is_new else read.size_without_parts
        if self._bytes_left < 0:
            problem = f"with its stored markets the request is over this server's limit of {self._most_bytes:,} bytes"
            raise Refusal(loc, f"{problem}; split it, or list each once in markets")
        fields = read.fields if self.stays_json else read.fields | read.parts
        return asked.stored, {name: value for name, value in fields.items() if name not in self.left_out}, overrides


def _is_reference(sent: object) -> bool:
    return type(sent) is dict and "stored" in sent
