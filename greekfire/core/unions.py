"""Unions that pick their member from the input's shape, so that a fault is reported once and at its own location."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np
from pydantic import (
    BaseModel,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    TypeAdapter,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)
from pydantic_core import CoreSchema, core_schema

from greekfire.core.errors import Refusal, detail, nearest, quote, unknown
from greekfire.core.scalars import spelling
from greekfire.core.schema import field_names


@dataclass(frozen=True)
class OneOf:
    """Marks a union. `forms` completes the message "send ..." for an input of no accepted shape.

    A model with a `shorthand` class variable also stands for a bare value of the field that it names, unless
    `shorthand` is off here.
    """

    forms: str
    shorthand: bool = True

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        members = _Members(get_args(source), self.forms, self.shorthand)
        return core_schema.no_info_wrap_validator_function(
            lambda value, _: members.read(value), handler(source), metadata={"short_forms": members.short_forms}
        )

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        described = handler(schema)
        for model, field in schema["metadata"]["short_forms"]:
            bare = TypeAdapter(model.model_fields[field].rebuild_annotation()).json_schema()
            described["anyOf"].append({**bare, "x-shorthand": True})
        return described


def one_fault(message: str) -> WrapValidator:
    """Marks a union of scalars, which Pydantic would otherwise fault once for each member."""

    def validate(value: object, handler: ValidatorFunctionWrapHandler) -> object:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(message) from None

    return WrapValidator(validate)


class _Members:
    def __init__(self, members: tuple[Any, ...], forms: str, shorthand: bool) -> None:
        self.forms = forms
        self.nullable = NoneType in members
        self.words: list[str] = []
        self.models: list[type[BaseModel]] = []
        self.by_type: dict[str, type[BaseModel]] = {}
        self.by_shape: dict[object, TypeAdapter[Any]] = {}
        for member in members:
            if member is not NoneType:
                self._add(member)
        self.short_forms: list[tuple[type[BaseModel], str]] = [
            (model, field) for model in self.models if shorthand and (field := getattr(model, "shorthand", None))
        ]

    def _add(self, member: Any) -> None:
        bare = get_args(member)[0] if get_origin(member) is Annotated else member
        if get_origin(bare) is Literal:
            self.words += get_args(bare)
        elif isinstance(bare, type) and issubclass(bare, BaseModel):
            self.models.append(bare)
            if "type" in bare.model_fields:
                self.by_type[bare.model_fields["type"].default] = bare
        else:
            shape = get_origin(bare)
            self.by_shape[shape if shape in (tuple, dict) else float] = TypeAdapter(member)

    def read(self, value: object) -> object:
        if type(value) is dict:  # JSON's own types come first, since a test for a model or a Mapping is slow.
            return self._read_object(value)
        if type(value) in (float, int):
            return self._read_scalar(value)
        if (value is None and self.nullable) or isinstance(value, tuple(self.models)):
            return value
        if isinstance(value, Mapping):
            return self._read_object(value)
        if isinstance(value, list | tuple | range | np.ndarray):
            return self._read_as(tuple, value)
        if spelling(value) in self.words:
            return spelling(value)
        try:
            return self._read_scalar(value)
        except ValueError:
            if guess := nearest(value, self.words):
                raise ValueError(f"did you mean {guess!r}? Send {self.forms}, not {quote(value)}") from None
            raise

    def _read_object(self, value: Mapping[str, object]) -> object:
        if self.by_type:
            if "type" not in value:
                raise Refusal(("type",), f"this field is required; choose from: {', '.join(self.by_type)}")
            name = spelling(value["type"])
            if name is None or name not in self.by_type:
                raise Refusal(("type",), unknown("type", value["type"], self.by_type))
            return self.by_type[name].model_validate({**value, "type": name})
        for model in self.models:
            if value.keys() & field_names(model):
                return model.model_validate(value)
        if self.models and dict not in self.by_shape:
            return self.models[0].model_validate(value)
        return self._read_as(dict, value)

    def _read_scalar(self, value: object) -> object:
        for model, field in self.short_forms:
            if isinstance(value, str | int | float | np.number):
                try:
                    return model.model_validate({field: value})
                except ValidationError as error:
                    raise ValueError(f"{detail(error)[0]['msg']} (this field takes {self.forms})") from None
        return self._read_as(float, value)

    def _read_as(self, shape: type, value: object) -> object:
        if shape not in self.by_shape:
            raise ValueError(f"send {self.forms}, not {quote(value)}")
        return self.by_shape[shape].validate_python(value)
