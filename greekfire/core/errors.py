"""The ways a request can fail, and how a refusal is worded."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError
from typing_extensions import TypedDict

Location = tuple[str | int, ...]

_MOST_FAULTS = 20
_LONGEST_QUOTE = 40
_LONGEST_KEY = 80

_REWORDED = {
    "missing": "this field is required",
    "model_type": "send an object with named fields",
    "model_attributes_type": "send an object with named fields",
    "dict_type": "send an object with named fields",
    "tuple_type": "send a list",
    "list_type": "send a list",
    "string_type": "send text, in quotes",
    "string_unicode": "send valid Unicode text",
    "bool_type": "send true or false",
    "bool_parsing": "send true or false",
    "too_short": "send {min_length} or more items",
    "too_long": "send at most {max_length} items",
    "string_too_short": "send {min_length} or more characters",
    "string_too_long": "send at most {max_length} characters",
}


class Refusal(ValueError):
    """A request that cannot be answered as it stands: `loc` leads to the field and `msg` says what to send instead."""

    def __init__(self, loc: Location, msg: str) -> None:
        super().__init__(loc, msg)
        self.loc = tuple(loc)
        self.msg = msg

    def __str__(self) -> str:
        return sentence(detail(self)[0])


class Unsuitable(Exception):
    """A method cannot be used on this contract or model. The message says why."""


class BackendUnavailable(RuntimeError):
    """The backend asked for cannot run here."""


class BackendBusy(BackendUnavailable):
    """It may start later, once another process has let go of its device."""


class DeviceFault(RuntimeError):
    """The device failed during a run, as when it is out of memory or lost."""


class DeviceBusy(DeviceFault):
    """A fault that may pass: the device is out of memory."""


class DeviceLost(DeviceFault):
    """A fault after which this process can never use the device again."""


class Cancelled(Exception):
    """Nobody is waiting for the run any longer."""


class Fault(TypedDict):
    """One error in a request. `loc` leads to the field at fault and `msg` says what to send instead."""

    loc: list[str | int]
    msg: str
    type: str


def detail(error: ValidationError | Refusal) -> list[Fault]:
    """The `detail` list of a 422. It never carries the input, which may be huge or not valid JSON."""
    if isinstance(error, Refusal):
        return [_fault(error.loc, error.msg, "value_error")]
    found = error.errors(include_url=False, include_input=False)[:_MOST_FAULTS]
    parents = {item["loc"][:depth] for item in found for depth in range(len(item["loc"]))}
    # Pydantic also calls a list too short once it has dropped the faulty items.
    return [_reworded(item) for item in found if not (item["type"] == "too_short" and item["loc"] in parents)]


def refusal_of(faults: Iterable[Fault]) -> Refusal:
    """The first fault, with the others as its notes."""
    first, *others = faults
    refusal = Refusal(tuple(first["loc"]), first["msg"])
    for fault in others:
        refusal.add_note(sentence(fault))
    return refusal


def _reworded(item: Mapping[str, Any]) -> Fault:
    loc, context = tuple(part for part in item["loc"] if part != "[key]"), item.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, Refusal):
        return _fault(loc + cause.loc, cause.msg, "value_error")
    if isinstance(cause, ValueError):
        return _fault(loc, str(cause), "value_error")
    wording = _REWORDED.get(item["type"])
    return _fault(loc, wording.format(**context) if wording else item["msg"], item["type"])


def _fault(loc: Location, msg: str, kind: str) -> Fault:
    parts = [part if isinstance(part, int) else _encodable(part[:_LONGEST_KEY]) for part in loc]
    return {"loc": parts, "msg": _encodable(msg), "type": kind}


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


def dotted(loc: Iterable[str | int]) -> str:
    """A location as one would write it: `market.assets[1].spot`."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in loc).removeprefix(".")


def sentence(fault: Fault) -> str:
    """A fault on one line. A CSV file's are located as ("row", number, column)."""
    match fault["loc"]:
        case []:
            return fault["msg"]
        case ["row", int(row), *column]:
            return f"row {row}{f', column {dotted(column)}' if column else ''}: {fault['msg']}"
    return f"{dotted(fault['loc'])}: {fault['msg']}"


def quote(value: object) -> str:
    """A short description of an input, safe to put in a message."""
    if isinstance(value, str):
        return repr(value if len(value) <= _LONGEST_QUOTE else value[:_LONGEST_QUOTE] + "...")
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, int | float):
        return f"{value:.12g}" if abs(value) < 1e300 else "a number that is not finite"
    if isinstance(value, Mapping):
        return "an object"
    return "a list" if isinstance(value, list | tuple) else f"a value of type {type(value).__name__}"


def nearest(word: object, known: Iterable[str]) -> str | None:
    """The known word that `word` is probably a misspelling of."""
    if not isinstance(word, str):
        return None
    word, known = word[:_LONGEST_KEY].strip().lower(), list(known)
    matches = difflib.get_close_matches(word, known, n=1) or [k for k in known if len(word) > 2 and word in k]
    return matches[0] if matches else None


def unknown(what: str, word: object, known: Iterable[str]) -> str:
    """The message for a word that is not among those known."""
    known = list(known)
    guess = nearest(word, known)
    hint = f"did you mean {guess!r}? Choose" if guess else "choose"
    return f"{quote(word)} is not a known {what}; {hint} from: {', '.join(known)}"
