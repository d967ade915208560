"""Many figures as arrays, such as a trade's buckets or a book's scenarios. Errors combine as in `FigureSum`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from greekfire.core.figures import NO_GROUPS, Figure
from greekfire.core.timeline import Array, Flags


@dataclass(frozen=True)
class FigureArray:
    values: Array
    biases: Mapping[str, Array] = field(default_factory=dict)
    # A first axis for the groups of paths: the part of the noise that each gives. The parts add in squares.
    noise_parts: Array | None = None
    unsplit_noise: Array | float = 0.0  # whose correlation is unknown, and is taken to be 1
    groups: float = math.inf

    @classmethod
    def of(cls, figures: Sequence[Figure], shape: tuple[int, ...] | None = None) -> "FigureArray":
        shape = (len(figures),) if shape is None else shape
        causes = dict.fromkeys(cause for each in figures for cause in each.biases)
        biases = {cause: np.reshape([each.biases.get(cause, 0.0) for each in figures], shape) for cause in causes}
        parts = np.zeros((max((len(each.deviations) for each in figures), default=0), len(figures)))
        unsplit = np.zeros(len(figures))
        for index, each in enumerate(figures):
            if size := math.hypot(*each.deviations.tolist()):
                parts[: len(each.deviations), index] = each.noise * (each.deviations / size)
            else:
                unsplit[index] = each.noise
        return cls(
            np.reshape([each.value for each in figures], shape),
            biases,
            parts.reshape(len(parts), *shape) if parts.any() else None,
            unsplit.reshape(shape),
            min((each.groups for each in figures if each.noise), default=math.inf),
        )

    @property
    def noise(self) -> Array:
        split = 0.0 if self.noise_parts is None else np.hypot.reduce(self.noise_parts, axis=0, initial=0.0)
        return np.broadcast_to(split + self.unsplit_noise, self.values.shape)

    @property
    def errors(self) -> Array:
        return np.asarray(np.hypot.reduce([self.noise, *self.biases.values()], axis=0))

    def figures(self) -> list[Figure]:
        """In the order of a flattened array."""
        biases = {cause: np.ravel(sizes).tolist() for cause, sizes in self.biases.items()}
        pairs = zip(np.ravel(self.values).tolist(), np.ravel(self.noise).tolist(), strict=True)
        split = NO_GROUPS if self.noise_parts is None or np.any(self.unsplit_noise) else self.noise_parts
        parts = split.reshape(len(split), self.values.size).T
        return [
            Figure(value, noise, parts[index], {cause: sizes[index] for cause, sizes in biases.items()}, self.groups)
            for index, (value, noise) in enumerate(pairs)
        ]

    def mapped(self, linear: Callable[[Array], Any]) -> "FigureArray":
        """The figures that a linear function with weights of one sign makes of these, such as a sum or a slice."""
        return FigureArray(
            np.asarray(linear(self.values)),
            {cause: np.asarray(linear(sizes)) for cause, sizes in self.biases.items()},
            None if self.noise_parts is None else np.array([linear(part) for part in self.noise_parts]),
            np.abs(linear(np.broadcast_to(self.unsplit_noise, self.values.shape))),
            self.groups,
        )

    def placed(self, where: Flags) -> "FigureArray":
        """In an array of zeros, at the places that are marked, in order."""

        def place(array: Array) -> Array:
            whole = np.zeros(where.shape)
            whole[where] = np.ravel(array)
            return whole

        return self.mapped(place)

    def __getitem__(self, index: Any) -> "FigureArray":
        return self.mapped(lambda array: array[index])

    def __mul__(self, factor: Array | float) -> "FigureArray":
        return self.mapped(lambda array: array * factor)

    def __add__(self, other: "FigureArray") -> "FigureArray":
        """Their shapes broadcast."""
        values = np.asarray(self.values + other.values)
        zero, parts = np.zeros_like(values), [each.noise_parts for each in (self, other)]
        biases = {
            cause: zero + self.biases.get(cause, 0.0) + other.biases.get(cause, 0.0)
            for cause in {**self.biases, **other.biases}
        }
        added = np.zeros((max(len(each) if each is not None else 0 for each in parts), *values.shape))
        for each in parts:
            if each is not None:
                added[: len(each)] += np.expand_dims(each, tuple(range(1, 1 + added.ndim - each.ndim)))
        unsplit, groups = self.unsplit_noise + other.unsplit_noise, min(self.groups, other.groups)
        return FigureArray(values, biases, added if len(added) else None, unsplit, groups)

    def __sub__(self, other: "FigureArray") -> "FigureArray":
        return self + other * -1.0


FigureArrays = dict[str, FigureArray]
