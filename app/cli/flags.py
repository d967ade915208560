"""A flag for each plain field of a request, made from the models so that a new field needs no new code."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, get_args, get_origin

import click
from pydantic.fields import FieldInfo

from greekfire.api.files.positions.file_reader import TRADE_FIELDS, BookOptions
from greekfire.api.flat import CONTRACTS, CURRENCY_FIELDS, SECTIONS, nest, overlaid, split_list
from greekfire.core.settings import MethodName

_ALIASES = {"volatility": ["--vol"]}
_LONGEST_METAVAR = 26


def _words(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for part in get_args(annotation) for word in _words(part)]


def _option(name: str, kinds: list[Any], description: str | None) -> click.Option:
    names = [f"--{name.replace('_', '-')}", *_ALIASES.get(name, []), name]
    if kinds[0] is bool:
        return click.Option(names, is_flag=True, flag_value="true", default=None, type=str, help=description)
    words = list(dict.fromkeys(word for kind in kinds for word in _words(kind)))
    if "continuous" in words:
        description = f"{description or ''} A count, a list of times, or continuous.".strip()
    choices = "|".join(words) if len(words) > 1 else "X"
    if len(choices) > _LONGEST_METAVAR:
        choices, description = "X", f"{description or ''} From: {', '.join(words)}.".strip()
    return click.Option(names, metavar=choices, help=description)


class FieldFlags(click.Command):
    """A command with a flag for each field of its `groups`, which its help lists under their titles."""

    groups: ClassVar[Mapping[str, Mapping[str, FieldInfo]]]

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self._groups: dict[str, list[click.Parameter]] = {
            title: [_option(name, self.kinds(name, field), field.description) for name, field in fields.items()]
            for title, fields in self.groups.items()
        }
        self._own: list[click.Parameter] = [each for each in self.params if isinstance(each, click.Option)]
        for options in self._groups.values():
            self.params.extend(options)

    def kinds(self, name: str, field: FieldInfo) -> list[Any]:
        """The types whose words the flag takes."""
        return [field.annotation]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, options in {"Options": self._own, **self._groups}.items():
            with formatter.section(title):
                formatter.write_dl([record for option in options if (record := option.get_help_record(ctx))])


class PriceFlags(FieldFlags):
    groups: ClassVar = {
        "Contract": {"type": SECTIONS["contract"]["type"], **SECTIONS["contract"]},
        "Market": SECTIONS["market"],
        "Simulation": SECTIONS["simulation"],
        "Books in several currencies": CURRENCY_FIELDS,
        "Books in CSV or .xlsx": {**TRADE_FIELDS, **BookOptions.model_fields},
    }

    def kinds(self, name: str, field: FieldInfo) -> list[Any]:
        if name == "greek_method":
            return [MethodName]
        # Contracts may each allow other words in a field of the same name.
        namesakes = [model.model_fields[name].annotation for model in CONTRACTS.values() if name in model.model_fields]
        return namesakes or [field.annotation]


def with_flags(request: Mapping[str, Any], flags: Mapping[str, str]) -> dict[str, Any]:
    """A request for a price or a book, with each flag in place of its field."""
    lists = {name: items for name, text in flags.items() if (items := split_list(text)) is not None}
    lists.pop("variance_reduction", None)
    return overlaid(request, nest({**flags, **lists}))
