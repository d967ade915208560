"""The option `columns`, by which the user says which heading holds which field."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Annotated

from pydantic import BeforeValidator

from greekfire.api.files.cells import tidy
from greekfire.api.files.table import MOST_COLUMNS
from greekfire.core.errors import Refusal, quote, unknown

_LONGEST_HEADING = 100
_NEXT_PAIR = re.compile(r"[,;](?= ?\w{1,40} ?[:=])")  # A heading may hold a comma of its own.
_PAIR = re.compile(r" ?(\w{1,40}) ?[:=](.*\S.*)")


def columns_as_text(sent: object) -> object:
    return ",".join(f"{field}:{heading}" for field, heading in sent.items()) if isinstance(sent, Mapping) else sent


ColumnsOption = Annotated[str | None, BeforeValidator(columns_as_text)]


class Columns:
    def __init__(self, option: str | None, fields: Collection[str]) -> None:
        self._fields: dict[str, str] = {}
        self._unseen: dict[str, str] = {}
        for pair in _NEXT_PAIR.split(option.strip(" ,;"), MOST_COLUMNS) if option else ():
            if not (match := _PAIR.fullmatch(pair[: 2 * _LONGEST_HEADING])):
                example = "strike:Basispreis,expiry:Verfall"
                raise Refusal(("columns",), f"send each as field:heading, such as {example}, not {quote(pair)}")
            field, heading = match[1].lower(), match[2].strip()
            if field not in fields:
                raise Refusal(("columns",), f"{unknown('field', field, fields)}. The field comes before its heading")
            if self._fields.setdefault(_key(heading), field) != field:
                raise Refusal(("columns",), f"{quote(heading)} is given for two fields; keep one")
            self._unseen[_key(heading)] = heading

    def field_of(self, heading: str) -> str | None:
        return self._fields.get(_key(heading)) if self._fields else None

    def see(self, headings: Iterable[str]) -> None:
        for heading in headings if self._unseen else ():
            self._unseen.pop(_key(heading), None)

    def check_seen(self) -> None:
        """A misspelt heading would otherwise leave its field to a default, or to another column."""
        for heading in self._unseen.values():
            raise Refusal(("columns",), f"the file's header has no {quote(heading)}; write it as the file does")


def _key(heading: str) -> str:
    return " ".join(tidy(heading[:_LONGEST_HEADING].strip()).lstrip("\ufeff").casefold().split())
