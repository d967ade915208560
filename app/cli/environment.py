"""The settings that a subcommand runs under."""

import difflib
import os
from typing import Any

import structlog
from pydantic import ValidationError

from greekfire.core.errors import detail

from ..settings import Settings
from .exits import BAD_INPUT, Exit

_PREFIX = "GREEKFIRE_"


def load_settings(**flags: Any) -> Settings:
    """From the environment, except where a flag was given."""
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**given)
    except ValidationError as error:
        faults = {str(fault["loc"][0]): fault["msg"] for fault in detail(error)}
    sources = {name: f"--{name}" if name in given else _PREFIX + name.upper() for name in faults}
    raise Exit(BAD_INPUT, (f"{sources[name]}: {message}" for name, message in faults.items()))


def warn_of_misspellings() -> None:
    """GREEKFIRE_API_KEY for GREEKFIRE_API_KEYS, say, would otherwise leave a server open without a word."""
    given = {name.upper().removeprefix(_PREFIX) for name in os.environ if name.upper().startswith(_PREFIX)}
    unset = {name.upper() for name in Settings.model_fields} - given
    for name in sorted(name for name in given if name.lower() not in Settings.model_fields):
        for meant in difflib.get_close_matches(name, unset, n=1, cutoff=0.8):
            structlog.get_logger().warning("this is no setting", variable=_PREFIX + name, nearest=_PREFIX + meant)
