"""Each trial's own random numbers, singly or for many trials at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from interlook.methods.numerics.arrays import Floats

Size = int | tuple[int, ...]


class Random(Protocol):
    """Code that draws through this works along the last axis, and so serves for both."""

    def random(self, size: Size) -> Floats: ...
    def standard_normal(self, size: Size) -> Floats: ...
    def standard_exponential(self, size: Size) -> Floats: ...


def stream(seed: int, replicate: int) -> np.random.Generator:
    return np.random.default_rng([seed, replicate])


@dataclass(frozen=True)
class Streams:
    """Each draw has a first axis, along which it holds what each of the `streams` gives."""

    streams: Sequence[np.random.Generator]

    def random(self, size: Size) -> Floats:
        return np.array([each.random(size) for each in self.streams])

    def standard_normal(self, size: Size) -> Floats:
        return np.array([each.standard_normal(size) for each in self.streams])

    def standard_exponential(self, size: Size) -> Floats:
        return np.array([each.standard_exponential(size) for each in self.streams])
