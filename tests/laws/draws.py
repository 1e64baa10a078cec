"""The seeded sample: how many trials it has, and how each makes its choices.

INTERLOOK_LAW_TRIALS=60 gives every law the trials 0 to 59. A trial that fails there is repeated
with the same setting and its test's id. pytest then prints its plan and its course.
"""

import os
from dataclasses import dataclass
from random import Random
from zlib import crc32

import numpy as np

DEFAULT = range(16)
_WIDER = os.environ.get("INTERLOOK_LAW_TRIALS")
TRIALS = range(int(_WIDER)) if _WIDER else DEFAULT
# By default, a law that takes a whole course again has half of the trials, to save time.
EVEN, ODD = (TRIALS, TRIALS) if _WIDER else (DEFAULT[::2], DEFAULT[1::2])


@dataclass(frozen=True)
class Draws:
    """The choices of the trial with this number.

    Every name has its own stream, so a new choice leaves the others as they were, and a longer
    sample begins with the shorter one.
    """

    number: int

    def choice(self, name, options):
        """Drawn in permuted blocks over the trials, so that a small sample has every option."""
        block, position = divmod(self.number, len(options))
        return Random(f"{name} {block}").sample(list(options), len(options))[position]

    def one_in(self, count, name):
        return self.choice(name, [True] + [False] * (count - 1))

    def stream(self, name):
        return np.random.default_rng([self.number, crc32(name.encode())])
