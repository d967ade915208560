"""Describes the routes that read their own bodies, which FastAPI cannot see into."""

from collections.abc import Iterable
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from greekfire.api.files.workbook import XLSX

from .failures import ErrorAnswer
from .job_answer import JobAnswer

_REFERENCE = "#/components/schemas/{model}"
_ERRORS = {
    401: "The server has keys, and the request has none of them.",
    404: "This key has stored no such market or job.",
    408: "The body did not arrive in time.",
    413: "The body is too large, or the key's storage is full.",
    422: "Bad input: `loc` leads to the field, and `msg` says what to send instead.",
    429: "The queue is full. Try again after `Retry-After` seconds.",
    503: "The backend, the cluster or the store is unavailable, the deadline passed, or the server is shutting down.",
}
_ACCEPTED = {"model": JobAnswer, "description": "With `Prefer: respond-async`: a job, which `Location` leads to."}
_bodies: list[type[BaseModel]] = []


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": ErrorAnswer, "description": _ERRORS[status]} for status in statuses}


def simulating(asked: type[BaseModel], answer: object, examples: dict[str, Any]) -> dict[str, Any]:
    """The arguments that describe a simulating route to FastAPI."""
    _bodies.append(asked)
    body = {
        "schema": {"$ref": _REFERENCE.format(model=asked.__name__)},
        "examples": {name: {"summary": name, "value": value} for name, value in examples.items()},
    }
    success = {
        "description": "The answer. With `Accept: text/event-stream`, `progress` events and then `result` or `error`.",
        "content": {"text/event-stream": {}},
    }
    return {
        "response_model": answer,
        "responses": {200: success, 202: _ACCEPTED, **errors(*(status for status in _ERRORS if status != 404))},
        "openapi_extra": {"requestBody": {"required": True, "content": {"application/json": body}}},
    }


def also_takes(route: dict[str, Any], *others: type[BaseModel]) -> dict[str, Any]:
    """The description of a simulating route whose JSON body may be another model instead."""
    _bodies.extend(others)
    body = route["openapi_extra"]["requestBody"]["content"]["application/json"]
    body["schema"] = {"anyOf": [body["schema"], *({"$ref": _REFERENCE.format(model=each.__name__)} for each in others)]}
    return route


def takes_files(route: dict[str, Any], example: str, options: Iterable[str]) -> dict[str, Any]:
    """The description of one whose body may be a file of positions, and whose answer may be CSV."""
    text, content = {"schema": {"type": "string"}}, route["openapi_extra"]["requestBody"]["content"]
    route["responses"][200]["content"]["text/csv"] = text
    content["text/csv"] = {**text, "example": example}
    content[XLSX] = {"schema": {"type": "string", "format": "binary"}}
    route["openapi_extra"]["parameters"] = [
        {"name": name, "in": "query", "description": "With a file as the body.", **text} for name in options
    ]
    return route


def add_request_schemas(app: FastAPI) -> None:
    describe_routes = app.openapi

    def describe() -> dict[str, Any]:
        if app.openapi_schema:
            return app.openapi_schema
        schema = describe_routes()
        _, bodies = models_json_schema([(body, "validation") for body in _bodies], ref_template=_REFERENCE)
        # Where an answer echoes a request's model, the request's description is the wider, and covers both.
        schema["components"]["schemas"].update(bodies["$defs"])
        return schema

    app.openapi = describe  # type: ignore[method-assign]
