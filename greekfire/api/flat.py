"""Requests written as one level of names, as in a CSV row, a query string or command-line flags."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from greekfire.core.settings import Simulation
from greekfire.models.market import Market
from greekfire.products.catalogue import CONTRACTS as CONTRACTS

_NESTED = {"underlying", "variables", "events", "jumps", "quanto", "dividends", "assets", "correlation", "closes"}
_NESTED |= {"short_rate"}


def _plain_fields(*models: type[BaseModel]) -> dict[str, FieldInfo]:
    return {name: field for model in models for name, field in model.model_fields.items() if name not in _NESTED}


SECTIONS = {
    "contract": _plain_fields(*CONTRACTS.values()),
    "market": _plain_fields(Market),
    "simulation": _plain_fields(Simulation),
}
# A book's currency needs another name here, since a market has one too.
CURRENCY_FIELDS = {
    "book_currency": FieldInfo(annotation=str, description="That of a book's totals."),
    "fx": FieldInfo(annotation=str, description="The price in it of each other currency: JPY:0.0067,EUR:1.08."),
}


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Moves each name into the section that has it. Other names stay at the top."""
    nested: dict[str, Any] = {}
    for name, value in flat.items():
        section = next((section for section, fields in SECTIONS.items() if name in fields), None)
        target = nested.setdefault(section, {}) if section else nested
        if name == "extra_dates" and isinstance(value, str):
            value = split_list(f"[{value.strip('[]')}]")
        if name == "fx" and isinstance(value, str):
            value = dict(pair.partition(":")[::2] for pair in value.replace("=", ":").split(",") if pair.strip())
        name = "currency" if name == "book_currency" else name
        target[name] = _reductions(value) if name == "variance_reduction" and isinstance(value, str) else value
    return nested


def overlaid(request: Mapping[str, Any], sections: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(request)
    for name, value in sections.items():
        present = merged.get(name)
        is_section = isinstance(present, dict | BaseModel) and isinstance(value, dict)
        merged[name] = {**dict(present or {}), **value} if is_section else value
    return merged


def _reductions(text: str) -> str | list[str]:
    names = [name.strip().lower() for name in text.strip("[]").split(",") if name.strip()]
    return "auto" if names == ["auto"] else [] if names == ["none"] else names


def split_list(text: str, commas: bool = True) -> list[str] | None:
    """The items of a list in brackets, such as [0.5; 1]. None for any other text."""
    if not (text.startswith("[") and text.endswith("]")):
        return None
    separator = r"[,\s]+" if commas and ";" not in text else r"[;\s]+"
    return [item.rstrip(",") for item in re.split(separator, text[1:-1]) if item]
