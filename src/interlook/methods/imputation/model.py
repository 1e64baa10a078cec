"""One column's model given the others: each arm has its own, and borrows slopes from the rest.

L imputations are fitted side by side. Rows are in order of arm.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from interlook.methods.numerics.arrays import Floats, Integers

Generators = Sequence[np.random.Generator]

# An arm is thin with fewer rows a coefficient than this. Its variance is drawn towards that of all
# arms as if by so many participants.
_AMPLE_ROWS, _BORROWED_VARIANCE = 9, 4.0
# All arms together are thin with fewer rows a coefficient than this.
_SCANT_ROWS = 6
# A row's variance is at least this share of its arm's.
_LEAST_LOCAL = 0.25
_MOST_STEPS, _SETTLED = 50, 0.03  # The step after that would be its square.
# The mean of a count or a positive outcome is a line down to about this share of its average.
_BEND = 0.25


@dataclass(frozen=True)
class ColumnFamily:
    """The link and the variance function of a column that is imputed.

    `slope` is dμ/dη, and like `variance` a function of the mean.

    `prior` is the precision of a standardised slope. Without `dispersed`, the variance is known.
    """

    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    variance: Callable[[Floats], Floats]
    prior: float
    dispersed: bool = True


def _softplus(predictor: Floats) -> Floats:
    """A line that bends to stay above 0. An exponential would overshoot beyond the data."""
    return _BEND * np.logaddexp(0.0, np.maximum((1 + predictor) / _BEND, -25.0))


def _softplus_slope(mean: Floats) -> Floats:
    return -np.expm1(-mean / _BEND)


def _spread(chance: Floats) -> Floats:
    return np.maximum(chance * (1 - chance), 1e-12)


COLUMN_FAMILIES = {
    "continuous": ColumnFamily(np.positive, np.ones_like, np.ones_like, 1e-5),
    # These priors keep a fit finite under separation.
    "binary": ColumnFamily(expit, _spread, _spread, 0.16, dispersed=False),
    "count": ColumnFamily(_softplus, _softplus_slope, np.positive, 0.16),
    "positive": ColumnFamily(_softplus, _softplus_slope, np.square, 0.16),
}


@dataclass(frozen=True)
class Predictors:
    """An imputation model's `predictors` (L, p, k), and each row's `arm` (k,) among `arms`."""

    predictors: Floats
    arm: Integers
    arms: int

    @property
    def blocks(self) -> list[slice]:
        ends = np.searchsorted(self.arm, np.arange(self.arms + 1)).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    def of_chain(self, chain: int, kept: Integers | slice = slice(None)) -> "Predictors":
        return Predictors(self.predictors[None, chain, kept], self.arm, self.arms)

    def take(self, rows: Integers) -> "Predictors":
        return Predictors(self.predictors[:, :, rows], self.arm[rows], self.arms)


class ColumnModel:
    """The posterior mode, and its normal approximation. `known` (k,) must be about 1 in size.

    The rows may have `weights` (L, k) that average 1.
    """

    def __init__(
        self, law: ColumnFamily, known: Floats, rows: Predictors, weights: Floats | float = 1.0
    ) -> None:
        self._weights = weights
        self.law, self.known, self.rows, self._blocks = law, known, rows, rows.blocks
        self._centre = rows.predictors.mean(axis=2, keepdims=True)
        spread = rows.predictors.std(axis=2, keepdims=True)
        self._scale = np.where(spread > 0, spread, np.inf)
        self._design = self._standardised(rows)
        count, size, _ = self._design.shape
        fewest = np.bincount(rows.arm).min()
        if not law.dispersed:  # A binary column tells no more than its rarer value does.
            fewest *= 2 * min(known.mean(), 1 - known.mean())
        # Steeply, because slopes that are half shared give the widest intervals.
        self._borrowed = float(np.clip((_AMPLE_ROWS * size / fewest) ** 4, 1.0, 1000.0))
        self.mode = np.zeros((count, rows.arms, size))
        self.dispersion = np.ones((count, rows.arms))
        self._settle()
        if law.dispersed:
            self._estimate_dispersion()
            self._settle()

    def predictor(self, rows: Predictors, coefficients: Floats) -> Floats:
        """(L, m) from `coefficients` (L, arms, p + 1)."""
        design = self._design if rows is self.rows else self._standardised(rows)
        parts = [coefficients[:, None, a] @ design[:, :, b] for a, b in enumerate(rows.blocks)]
        return np.concatenate(parts, axis=2)[:, 0]

    def draw(self, wanted: Predictors, rngs: Generators) -> tuple[Floats, Floats]:
        """The predictor (L, m) and the dispersion (L, m) of these rows, from the posterior."""
        luck = np.array([rng.normal(size=self.mode[0].size) for rng in rngs])
        spread = self._precision
        local: Floats | float = 1.0
        if not self.law.dispersed:
            inflation = self._small_sample
        else:
            pairs = zip(rngs, self._df, strict=True)
            inflation = self._df / np.array([rng.chisquare(df) for rng, df in pairs])
            seen, local = self._local_variance(wanted)
            spread = spread + _block_diagonal(self._derivatives(seen - 1)[0])
        score = (np.linalg.cholesky(spread) @ luck[:, :, None])[:, :, 0]
        deviation = _solve(self._precision, score)
        drawn = self.mode + deviation.reshape(self.mode.shape) * np.sqrt(inflation)[:, :, None]
        return self.predictor(wanted, drawn), local * (self.dispersion * inflation)[:, wanted.arm]

    def _local_variance(self, wanted: Predictors) -> tuple[Floats, Floats]:
        """Relative to its arm's, for the rows seen and wanted: near a floor, scores vary less.

        It is a line in the predictor, whose slope is shrunk by its own noise.
        """
        seen, new = (self.predictor(rows, self.mode) for rows in (self.rows, wanted))
        excess = np.square(self.known - seen) / self.dispersion[:, self.rows.arm]
        excess -= excess.mean(axis=1, keepdims=True)
        centres = np.stack([seen[:, block].mean(axis=1) for block in self._blocks], axis=1)
        seen, new = seen - centres[:, self.rows.arm], new - centres[:, wanted.arm]
        total, noise = np.vecdot(seen, excess), np.vecdot(seen**2, excess**2)
        kept = np.maximum(1 - noise / np.maximum(total**2, 1e-300), 0.0)
        slope = (kept * total / (np.vecdot(seen, seen) + 1e-8))[:, None]
        return np.maximum(1 + slope * seen, _LEAST_LOCAL), np.maximum(1 + slope * new, _LEAST_LOCAL)

    def uncertainty(self, rows: Predictors) -> Floats:
        """(L, m) the variance of a binary column's drawn predictor."""
        design, (count, arms, size) = self._standardised(rows), self.mode.shape
        covariance = np.linalg.inv(self._precision).reshape(count, arms, size, arms, size)
        by_arm = [(covariance[:, a, :, a], design[:, :, b]) for a, b in enumerate(rows.blocks)]
        variances = [((block @ terms) * terms).sum(axis=1) for block, terms in by_arm]
        return np.concatenate(variances, axis=1) * self._small_sample[:, rows.arm]

    @cached_property
    def _small_sample(self) -> Floats:
        """(L, arms). A logistic fit on few rows varies more than its curvature says."""
        return 1 + self._coefficients_used() / np.bincount(self.rows.arm)

    def _coefficients_used(self) -> Floats:
        """(L, arms), less what borrowing saves."""
        pull = np.linalg.solve(self._precision, _block_diagonal(self._information))
        return pull.diagonal(axis1=1, axis2=2).reshape(self.mode.shape).sum(axis=2)

    def _standardised(self, rows: Predictors) -> Floats:
        """After a row of ones."""
        scaled = (rows.predictors - self._centre) / self._scale
        return np.concatenate([np.ones((len(scaled), 1, scaled.shape[2])), scaled], axis=1)

    def _settle(self) -> None:
        """A chain that has settled stays, so that it does not depend on those beside it."""
        going = np.ones(len(self.mode), dtype=bool)
        precision = information = np.zeros(())
        for _ in range(_MOST_STEPS):
            own, score = self._derivatives(self._weights)
            prior = self._prior(own)
            total = prior + _block_diagonal(own)
            total *= 1 + 1e-11 * np.eye(total.shape[1])  # Some predictors may be exact copies.
            step = _solve(total, score - (prior @ self.mode.reshape(len(going), -1, 1))[:, :, 0])
            is_linear, length = self.law is COLUMN_FAMILIES["continuous"], np.abs(step).max(axis=1)
            step *= (going / (1.0 if is_linear else np.maximum(length, 1.0)))[:, None]
            self.mode = self.mode + step.reshape(self.mode.shape)
            precision = np.where(going[:, None, None], total, precision)
            information = np.where(going[:, None, None, None], own, information)
            going &= length >= _SETTLED
            if is_linear or not going.any():
                break
        self._precision, self._information = precision, information

    def _derivatives(self, weights: Floats | float) -> tuple[Floats, Floats]:
        """Each arm's information (L, arms, p + 1, p + 1), and the score (L, arms × (p + 1))."""
        mean = self.law.mean(self.predictor(self.rows, self.mode))
        slope = self.law.slope(mean)
        ratio = weights * slope / (self.law.variance(mean) * self.dispersion[:, self.rows.arm])
        weighted, residual = self._design * (slope * ratio)[:, None], (self.known - mean) * ratio
        information = [weighted[:, :, b] @ self._design[:, :, b].mT for b in self._blocks]
        score = [self._design[:, :, b] @ residual[:, b, None] for b in self._blocks]
        return np.stack(information, axis=1), np.concatenate(score, axis=1)[:, :, 0]

    def _prior(self, information: Floats) -> Floats:
        """The arms' slopes are drawn together as if by `_borrowed` participants."""
        (count, arms, size, _), k = information.shape, len(self.known)
        one = _given(information, information[..., :1], information[..., :1, :1]).sum(axis=1) / k
        borrowed = _kronecker(self._borrowed * (np.eye(arms) - 1 / arms), one)
        weak = self.law.prior * np.tile(np.r_[0.1, np.ones(size - 1) / arms], arms)
        if size < 3 or self.law is not COLUMN_FAMILIES["continuous"]:
            return borrowed + np.diag(weak)
        # With few rows even in all, what the others add to the strongest predictor is mostly noise.
        strength = np.abs(self._design[:, 1:] @ (self.known - self.known.mean()))
        chains, strongest = np.arange(count), 1 + strength.argmax(axis=1)
        column, corner = one[chains, :, strongest, None], one[chains, strongest, strongest]
        others = _given(one, column, corner[:, None, None] + 1e-12)
        shrinkage = k * min((_SCANT_ROWS * size / k) ** 8, 100.0) / arms**2
        return borrowed + _kronecker(np.full((arms, arms), shrinkage), others) + np.diag(weak)

    def _estimate_dispersion(self) -> None:
        mean = self.law.mean(self.predictor(self.rows, self.mode))
        variance = self.law.variance(mean)
        # Where the mean is next to 0, one row could else decide it.
        weight = self._weights * np.minimum(variance, 1.0)
        squares = weight * np.square(self.known - mean) / variance
        by_arm = np.stack(
            [squares[:, b].sum(axis=1) / weight[:, b].mean(axis=1) for b in self._blocks], axis=1
        )
        df = np.maximum(np.bincount(self.rows.arm) - self._coefficients_used(), 0.0)
        total_df = np.maximum(df.sum(axis=1, keepdims=True), 1.0)
        pooled = by_arm.sum(axis=1, keepdims=True) / total_df
        borrowed = np.minimum(total_df - df, _BORROWED_VARIANCE)
        self._df = np.maximum(df + borrowed, 1.0)
        self.dispersion = np.maximum((by_arm + borrowed * pooled) / self._df, 1e-8)


def _given(information: Floats, column: Floats, corner: Floats) -> Floats:
    """What is left of it once the coefficient with this `column` and diagonal `corner` is free."""
    return information - column @ column.mT / corner


def _kronecker(arms: Floats, blocks: Floats) -> Floats:
    """(L, A p, A p) from `arms` (A, A) and `blocks` (L, p, p)."""
    size = len(arms) * blocks.shape[1]
    return (arms[:, None, :, None] * blocks[:, None, :, None, :]).reshape(-1, size, size)


def _block_diagonal(blocks: Floats) -> Floats:
    count, arms, size, _ = blocks.shape
    spread = blocks[:, :, :, None, :] * np.eye(arms)[:, None, :, None]
    return spread.reshape(count, arms * size, arms * size)


def _solve(matrices: Floats, vectors: Floats) -> Floats:
    return np.linalg.solve(matrices, vectors[:, :, None])[:, :, 0]
