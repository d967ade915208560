"""The base of every request and answer model."""

from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, model_validator

from greekfire.core.errors import Refusal, unknown
from greekfire.kernel.checkpoints import checkpoint


def _require_type(schema: dict[str, Any]) -> None:
    # The class supplies its own `type` in Python, but JSON has to name it.
    if "const" in schema.get("properties", {}).get("type", {}):
        schema["required"] = ["type", *(name for name in schema.get("required", []) if name != "type")]


@cache
def field_names(model: type[BaseModel]) -> frozenset[str]:
    return frozenset(model.model_fields)


def is_absent(value: object) -> bool:
    """For `exclude_if`: a null field that is better left out of an answer."""
    return value is None


class Schema(BaseModel):
    """The base of every request and answer model.

    Frozen, and strict about names: a misspelt field is refused rather than left at its default.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
        json_schema_extra=_require_type,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, data: Any) -> Any:
        checkpoint()  # Every object of every request comes by here.
        if (type(data) is dict or isinstance(data, Mapping)) and not data.keys() <= field_names(cls):
            name = next(key for key in data if key not in field_names(cls))
            raise Refusal((str(name),), unknown("field", name, cls.model_fields))
        return data


Model = TypeVar("Model", bound=Schema)
_set = object.__setattr__


def trusted(model: type[Model], **fields: Any) -> Model:
    """From all its fields, in order, which are known to be valid. It takes a fifth of `model_construct`'s time."""
    made = object.__new__(model)
    _set(made, "__dict__", fields)
    _set(made, "__pydantic_fields_set__", set(fields))
    _set(made, "__pydantic_extra__", None)
    _set(made, "__pydantic_private__", None)
    return made


def revised(model: Model, **changes: Any) -> Model:
    """A copy that is validated again, since a change can take a number out of its range."""
    return type(model).model_validate({**dict(model), **changes})
