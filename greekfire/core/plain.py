"""NumPy and pandas values as their plain forms. pandas is never imported: whoever has its values has loaded it."""

import datetime
import sys
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from greekfire.kernel.checkpoints import checkpoint

T = TypeVar("T")

_OBJECTS = ("contract", "market", "simulation")
_LISTS_OF_OBJECTS = ("trades", "markets", "assets", "dividends", "quotes", "delta_quotes")
_DEEPEST = 12
_PLAIN = (float, int, str, bool, type(None))


def is_pandas(value: object, *kinds: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, kind) for kind in kinds))


def validated_plainly(data: Any, validate: Callable[[Any], T]) -> T:
    """Looks for such values only once `data` has been refused, so that other requests pay nothing."""
    try:
        return validate(data)
    except ValidationError:
        if (plain := plain_values(data)) is data:
            raise
    return validate(plain)


def plain_values(value: Any, field: object = None, depth: int = 0) -> Any:
    """The very same object, if it holds nothing to convert."""
    if type(value) in _PLAIN or depth > _DEEPEST:
        return value
    checkpoint()
    if isinstance(value, Mapping):
        fields = {name: plain_values(each, name, depth + 1) for name, each in _in_assets_order(value).items()}
        return value if all(each is value[name] for name, each in fields.items()) else fields
    if isinstance(value, list | tuple):
        items = [plain_values(each, field, depth + 1) for each in value]
        return value if all(new is old for new, old in zip(items, value, strict=True)) else items
    if is_pandas(value, "DataFrame"):
        rows = value.to_dict("records") if field in _LISTS_OF_OBJECTS else value.to_numpy()
        return [_record(row, depth) if isinstance(row, dict) else plain_values(row, None, depth + 1) for row in rows]
    if is_pandas(value, "Series") and field in (*_OBJECTS, *_LISTS_OF_OBJECTS):
        return _record(value.to_dict(), depth)
    if (isinstance(value, np.ndarray) and value.ndim) or _is_pandas_column(value):
        return [None if is_missing(each) else plain_values(each, field, depth + 1) for each in value]
    return _plain_scalar(value[()] if isinstance(value, np.ndarray) else value)


def is_missing(value: Any) -> bool:
    if isinstance(value, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def _is_pandas_column(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.Index | pandas.api.extensions.ExtensionArray)


def _record(row: Mapping[str, Any], depth: int) -> dict[str, Any]:
    return {name: plain_values(cell, name, depth + 1) for name, cell in row.items() if not is_missing(cell)}


def _plain_scalar(value: Any) -> Any:
    if isinstance(value, np.timedelta64) and not np.isnat(value):
        unit, count = np.datetime_data(value.dtype)
        if unit in ("Y", "M"):  # These have no fixed length.
            return f"{count * int(value.astype(np.int64))}{unit}"
        return value if unit == "generic" else value.astype("timedelta64[us]").item()
    if isinstance(value, np.datetime64):
        moment = value.astype("datetime64[us]").item()
        return moment.date() if isinstance(moment, datetime.datetime) and moment.time() == moment.min.time() else moment
    return value.item() if isinstance(value, np.generic) else value


def _in_assets_order(market: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """A DataFrame of correlations that is labelled by the assets' names may list them in any order."""
    matrix: Any = market.get("correlation")
    if not is_pandas(matrix, "DataFrame"):
        return market
    assets = plain_values(market.get("assets"), "assets")
    names = [str(each.get("name")) for each in assets if isinstance(each, Mapping)] if isinstance(assets, list) else []
    is_labelled = set(names) <= set(matrix.index) and set(names) <= set(matrix.columns)
    return {**market, "correlation": matrix.loc[names, names]} if names and is_labelled else market
