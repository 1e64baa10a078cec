"""The seeded sample: how many trials it has, and how each makes its choices."""

import os
from dataclasses import dataclass, field
from random import Random
from zlib import crc32

import numpy as np

TRIALS = range(int(os.environ.get("INTERLOOK_LAW_TRIALS", "14")))
# A law that takes a whole course again has half of the trials, to save time.
EVEN, ODD = TRIALS[::2], TRIALS[1::2]


@dataclass
class Draws:
    """The choices of the trial with this number. `made` has each by its name.

    Every name has its own stream, so a new choice leaves the others as they were, and a longer
    sample begins with the shorter one.
    """

    number: int
    made: dict = field(default_factory=dict)

    def choice(self, name, options):
        """Drawn in permuted blocks over the trials, so that a small sample has every option."""
        block, position = divmod(self.number, len(options))
        self.made[name] = Random(f"{name} {block}").sample(list(options), len(options))[position]
        return self.made[name]

    def one_in(self, count, name):
        return self.choice(name, [True] + [False] * (count - 1))

    def stream(self, name):
        return np.random.default_rng([self.number, crc32(name.encode())])
