"""Describes what users can rely on, and finds what one description has lost of another."""

import inspect
import operator
import re

import click
from pydantic import BaseModel

import greekfire

_PROSE = ("title", "description", "summary", "example", "examples", "tags", "x-shorthand")
_BOUNDS = dict.fromkeys(("minimum", "exclusiveMinimum", "minItems", "minLength", "minProperties"), operator.le)
_BOUNDS |= dict.fromkeys(("maximum", "exclusiveMaximum", "maxItems", "maxLength", "maxProperties"), operator.ge)
# Whether one pattern covers another cannot be read off them, so a changed one is tried on these.
_SPELLINGS = ("1", "+1.", "-1.5", ".5e-3", "1E6", "20%", "20 %", "A", "a_b", "ACME 1")


def describe(openapi, main, settings):
    return {
        "routes": _without_prose(openapi["paths"]),
        "schemas": _without_prose(openapi["components"]["schemas"]),
        "settings": _without_prose(settings.model_json_schema()),
        "python": sorted(fact for name in greekfire.__all__ for fact in _python_facts(name)),
        "flags": sorted(_flags(main, "greekfire")),
    }


def _without_prose(part, keys_are_names=False):
    if isinstance(part, list):
        return [_without_prose(each) for each in part]
    if not isinstance(part, dict):
        return part
    kept = {key: value for key, value in part.items() if keys_are_names or key not in _PROSE}
    return {key: _without_prose(value, key == "properties") for key, value in kept.items()}


def _python_facts(name):
    public = getattr(greekfire, name)
    yield name
    if inspect.isfunction(public):
        for place, each in enumerate(inspect.signature(public).parameters.values()):
            position = "" if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else f" at {place}"
            yield f"{name} takes {each}".partition(":")[0] + f", {each.kind.description}{position}"
            if each.default is not each.empty:
                yield f"{name} takes {each.name} as {each.default!r} unless given"
        return
    yield from (f"{name} is a {base.__name__}" for base in public.__mro__[1:] if "greekfire" not in base.__module__)
    if issubclass(public, BaseModel):
        yield from (f"{name}.{field}" for field in public.model_fields)
        yield from (f"{name}.{method}" for method in ("_repr_html_",) if hasattr(public, method))


def _flags(command, line):
    context = click.Context(command)
    for parameter in command.params:
        if isinstance(parameter, click.Argument):
            yield f"{line} {parameter.name.upper()}"
            continue
        for flag in parameter.opts:
            values = [""] if parameter.is_flag else getattr(parameter.type, "choices", ["X"])
            yield from (f"{line} {flag} {value}".strip() for value in values)
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        yield f"{line} {name}"
        yield from _flags(command.get_command(context, name), f"{line} {name}")


def losses(old, new):
    """A line for each thing that `new` has removed or narrowed. Additions are no loss."""
    found = [f"{fact}: gone" for kind in ("python", "flags") for fact in old[kind] if fact not in new[kind]]
    requests = _Comparison(old["schemas"], new["schemas"], is_answer=False)
    answers = _Comparison(old["schemas"], new["schemas"], is_answer=True)
    found += requests.losses(old["settings"], new["settings"], "settings")
    for route, methods in old["routes"].items():
        for method, was in methods.items():
            now = new["routes"].get(route, {}).get(method, {})
            if now.get("operationId") != was["operationId"]:
                found.append(f"{method} {route}: gone")
                continue
            found += requests.losses(_inputs(was), _inputs(now), route)
            found += answers.losses(_outputs(was), _outputs(now), route)
    return found


def _inputs(operation):
    """The parameters and the kinds of body, as the fields of one object."""
    parameters = operation.get("parameters", [])
    fields = {each["name"]: each["schema"] for each in parameters}
    fields |= {kind: body["schema"] for kind, body in operation.get("requestBody", {}).get("content", {}).items()}
    return {"properties": fields, "required": [each["name"] for each in parameters if each.get("required")]}


def _outputs(operation):
    return {
        "properties": {
            f"{status} {kind}": body.get("schema", {})
            for status, response in operation["responses"].items()
            for kind, body in response.get("content", {}).items()
        }
    }


def _keeps(old, new):
    """The default of a group of settings may gain a setting, but each that it had must stay as it was."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(name in new and _keeps(value, new[name]) for name, value in old.items())
    return old == new


class _Comparison:
    """Schemas are compared by what they allow, so a model may be renamed or a union reordered."""

    def __init__(self, old_schemas, new_schemas, is_answer):
        self._old_schemas = old_schemas
        self._new_schemas = new_schemas
        self._is_answer = is_answer

    def losses(self, old, new, where):
        found = []
        if "default" in old and not _keeps(old["default"], new.get("default", old["default"])):
            found.append(f"{where}: the default has changed")
        for was in _alternatives(old, self._old_schemas):
            rivals = [now for now in _alternatives(new, self._new_schemas) if _is_same_kind(was, now)]
            attempts = [list(self._narrowings(was, now, where)) for now in rivals]
            found += min(attempts, key=len, default=[f"{where}: no {was.get('const', was.get('type'))} any more"])
        return found

    def _narrowings(self, old, new, where):
        for bound, is_as_wide in _BOUNDS.items():
            if bound in new and not (bound in old and is_as_wide(new[bound], old[bound])):
                yield f"{where}: {bound} is now {new[bound]}"
        if new.get("format") not in (None, old.get("format")) or not _covers_pattern(old, new):
            yield f"{where}: fewer spellings"
        was_required = set(old.get("required", ()))
        is_required = set(new.get("required", ()))
        for name in was_required - is_required if self._is_answer else is_required - was_required:
            yield f"{where}.{name}: {'may now be missing' if self._is_answer else 'now required'}"
        for name, field in old.get("properties", {}).items():
            if name in new.get("properties", {}):
                yield from self.losses(field, new["properties"][name], f"{where}.{name}")
            else:
                yield f"{where}.{name}: gone"
        for part in ("items", "propertyNames", "additionalProperties"):
            was, now = old.get(part, True), new.get(part, True)
            if was is not False and now is False:
                yield f"{where}: no {part} any more"
            elif was is not False and now is not True:
                yield from self.losses({} if was is True else was, now, f"{where}[]")
        for was, now in zip(old.get("prefixItems", ()), new.get("prefixItems", ()), strict=False):
            yield from self.losses(was, now, f"{where}[]")


def _alternatives(schema, schemas):
    if "$ref" in schema:
        return _alternatives(schemas[schema["$ref"].rpartition("/")[2]], schemas)
    if "enum" in schema:
        return [{"type": schema.get("type"), "const": word} for word in schema["enum"]]
    parts = schema.get("anyOf") or schema.get("oneOf")
    return [each for part in parts for each in _alternatives(part, schemas)] if parts else [schema]


def _is_same_kind(old, new):
    is_wider_number = (old.get("type"), new.get("type")) == ("integer", "number")
    if new.get("type") not in (None, old.get("type")) and not is_wider_number:
        return False
    tags = [schema.get("properties", {}).get("type", {}).get("const") for schema in (old, new)]
    return new.get("const") in (None, old.get("const")) and tags[1] in (None, tags[0])


def _covers_pattern(old, new):
    if new.get("pattern") in (None, old.get("pattern")):
        return True
    spellings = [old["const"]] if "const" in old else _SPELLINGS
    allowed = [each for each in spellings if re.search(old.get("pattern", ""), each)]
    return bool(allowed) and all(re.search(new["pattern"], each) for each in allowed)
