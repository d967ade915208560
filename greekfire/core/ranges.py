"""The range that a model's field allows its numbers."""

from functools import cache
from typing import get_args

from pydantic import BaseModel

from greekfire.core.scalars import Number


@cache
def range_of(model: type[BaseModel], field: str) -> Number | None:
    """That of the numbers which a field holds directly, or in lists."""
    waiting = [model.model_fields[field].rebuild_annotation()]
    for annotation in waiting:
        if isinstance(annotation, Number):
            return annotation
        waiting += get_args(annotation)
    return None
