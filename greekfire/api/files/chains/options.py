"""What is sent beside a chain: in the query string, as flags or as keywords."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, Self

from pydantic.fields import FieldInfo

from greekfire.api.calibration import CalibrationRequest
from greekfire.api.files.cells import FileOptions
from greekfire.api.files.columns import ColumnsOption
from greekfire.api.flat import SECTIONS
from greekfire.calibration.inputs import Conventions, KnownMarket
from greekfire.core.errors import Refusal, unknown
from greekfire.core.fields import Choice, Option

PremiumUnit = Literal["cash", "coin"]

_NOT_KNOWN_BEFORE_A_FIT = ("volatility", "assets", "correlation")
_NOT_PLAIN = ("market", "quotes", "delta_quotes", "conventions")


class ChainOptions(FileOptions):
    expiry: Any = None
    """The expiry of a file that has only one, and does not name it."""
    option: Option | None = None
    """For a file of only calls or only puts, that does not say which."""
    sheet: str | None = None
    """The one sheet of a workbook to read. Otherwise, each that holds a chain."""
    columns: ColumnsOption = None
    """Which heading holds which field, such as strike:Basispreis,call_bid:Geld."""
    premium_unit: Choice[PremiumUnit] | None = None
    """cash, or coin for prices in units of the underlying."""


FIT_FIELDS = {name: field for name, field in CalibrationRequest.model_fields.items() if name not in _NOT_PLAIN}
MARKET_FIELDS = {name: field for name, field in SECTIONS["market"].items() if name not in _NOT_KNOWN_BEFORE_A_FIT}
OPTIONS: dict[str, FieldInfo] = {**FIT_FIELDS, **MARKET_FIELDS, **Conventions.model_fields, **ChainOptions.model_fields}


class Sent(NamedTuple):
    request: dict[str, Any]  # as in JSON, without the quotes
    file: ChainOptions

    @classmethod
    def read(cls, options: Mapping[str, Any]) -> Self:
        given = {name: value for name, value in options.items() if value is not None and not _is_empty_text(value)}
        file = {name: given.pop(name) for name in ChainOptions.model_fields if name in given}
        return cls({"market": {}, **nest_calibration(given)}, ChainOptions.model_validate(file))


def _is_empty_text(value: object) -> bool:
    return isinstance(value, str) and not value.strip()


def nest_calibration(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Moves each name to its place in a JSON request."""
    nested: dict[str, Any] = {}
    for name, value in flat.items():
        if name in FIT_FIELDS:
            nested[name] = value
        elif name in Conventions.model_fields:
            nested.setdefault("conventions", {})[name] = value
        elif name in KnownMarket.model_fields:
            nested.setdefault("market", {})[name] = value
        elif name in ChainOptions.model_fields:
            raise Refusal((name,), "this option is for a chain in CSV or .xlsx; leave it out with JSON")
        else:
            raise Refusal((name,), unknown("option", name, OPTIONS))
    return nested


def ask_for(name: str, lack: str, example: str) -> Refusal:
    """The refusal of a file that lacks something, which says how to send it by each way in."""
    flag = name.replace("_", "-")
    return Refusal((name,), f"{lack}; send {name}={example} in the query string, or --{flag} {example}")
