"""A GEE weighted by the inverse chance of staying, as a second opinion on the imputed one.

Imputation relies on a model of the outcomes, and these weights on a model of who drops out. Both
assume that the outcomes are missing at random, so they should agree.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from interlook.methods.gee.imputation import ImputedFits, WideTable
from interlook.methods.gee.inference import GeeInference
from interlook.methods.imputation.curves import knots_of, uncorrelated_spline_terms
from interlook.methods.imputation.model import COLUMN_FAMILIES, ColumnModel, Predictors
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.repeated.dropout_score import dropout_p_value
from interlook.methods.repeated.families import FAMILIES, LINKS

FEWEST_DROPOUTS = 10
# No participant stands for more than so many.
_LARGEST_WEIGHT = 20.0
# Dropouts have no like among those who stayed if those are fewer than so many, and this share.
_FEWEST_STAYERS, _LEAST_STAYING = 5, 0.1


class Unmatched(NamedTuple):
    """At the extreme of an `arm`'s last outcomes, so many `left` before a `visit`, and `stayed`.

    That is the high end if its `side` is 1, and the low end if −1.
    """

    left: int
    stayed: int
    arm: int
    visit: int
    side: int


@dataclass(frozen=True)
class Dropouts:
    """Who left after which visit. A dropout has no outcome at the last visit that is due.

    `due` (n, T) marks the visits that are due, among those that the `wide` table covers.
    """

    wide: WideTable
    due: Flags

    @cached_property
    def seen(self) -> Flags:
        return ~np.isnan(self.wide.outcomes)

    @cached_property
    def stays(self) -> Flags:
        """(n, T) whether there is an outcome at this visit or a later one."""
        return np.logical_or.accumulate(self.seen[:, ::-1], axis=1)[:, ::-1]

    @cached_property
    def at_risk(self) -> tuple[Integers, Integers]:
        """The participant and the visit (k,) of each chance to drop out, in order of arm."""
        was_there = np.c_[np.ones(len(self.due), dtype=bool), self.stays[:, :-1]]
        owner, visit = np.nonzero(was_there & (self.due | self.stays))
        order = np.argsort(self.wide.cohort.arm[owner], kind="stable")
        return owner[order], visit[order]

    @cached_property
    def left(self) -> Floats:
        """(k,) 1 for each chance that was taken."""
        return 1.0 - self.stays[self.at_risk]

    @property
    def count(self) -> int:
        return int(self.left.sum())

    @cached_property
    def last_outcome(self) -> Floats:
        """(k,) the outcome seen last, less its visit's mean; NaN before the first."""
        outcomes, seen = self.wide.outcomes, self.seen
        centred = outcomes - np.nanmean(outcomes, axis=0)
        latest = np.maximum.accumulate(seen * np.arange(seen.shape[1]), axis=1)
        carried = np.take_along_axis(centred, latest, axis=1)
        return np.c_[np.full(len(seen), np.nan), carried[:, :-1]][self.at_risk]

    @property
    def count_after_an_outcome(self) -> int:
        """Only these dropouts can be compared with those who stayed."""
        return int(self.left[~np.isnan(self.last_outcome)].sum())

    def p_value_of_dependence(self) -> float | None:
        """The p-value of a score test, arm by arm, that dropout is unrelated to the last outcome.

        It compares those who left with those who stayed at the same visit. None with too few.
        """
        if self.count_after_an_outcome < FEWEST_DROPOUTS:
            return None
        known = ~np.isnan(self.last_outcome)
        owner, visit = (part[known] for part in self.at_risk)
        arm = self.wide.cohort.arm[owner]
        return dropout_p_value(self.last_outcome[known], self.left[known] > 0, arm, visit)

    def unmatched(self, last: int) -> Unmatched | None:
        """The largest group of dropouts whose last outcome next to nobody who stayed has.

        It breaks positivity, as when a protocol takes every non-responder off the study. Those
        who leave after the visit in the `last` place do not count.
        """
        (owner, visit), found = self.at_risk, []
        arm, is_known = self.wide.cohort.arm[owner], ~np.isnan(self.last_outcome)
        for own, place, side in product(np.unique(arm), range(1, last + 1), (1, -1)):
            rows = is_known & (arm == own) & (visit == place)
            rank = np.unique(-side * self.last_outcome[rows], return_inverse=True)[1]
            left, stayed = (
                np.bincount(rank, who).cumsum() for who in (self.left[rows], 1 - self.left[rows])
            )
            is_alone = (stayed < _FEWEST_STAYERS) & (stayed <= _LEAST_STAYING * (left + stayed))
            is_alone &= left >= max(FEWEST_DROPOUTS, _LEAST_STAYING * rows.sum())
            for end in np.flatnonzero(is_alone)[-1:]:
                found.append(Unmatched(int(left[end]), int(stayed[end]), own, place, side))
        return max(found, default=None)

    @cached_property
    def _model(self) -> tuple[Floats, Floats]:
        """Each chance's probability (k,), and the terms (q, k) of each arm's logistic model."""
        (owner, visit), table = self.at_risk, self.wide.table
        is_first = np.isnan(self.last_outcome) * 1.0
        terms: list[Floats] = [
            visit * 1.0,
            is_first,
            *self._curve(np.nan_to_num(self.last_outcome)),
        ]
        for column in (c for c, place in enumerate(table.visits) if place is None):
            values = table.values[owner, column]
            if table.kinds[column] == "nominal":
                terms += [(values == level) * 1.0 for level in np.unique(values)[1:]]
            elif not np.isnan(values).all():
                line, *bends = self._curve(np.nan_to_num(values, nan=np.nanmean(values)))
                # Before the first outcome, a baseline value stands in for the last one.
                terms += [line, line * is_first, *bends]
        arms, arm = np.unique(self.wide.cohort.arm[owner], return_inverse=True)
        rows = Predictors(np.array(terms)[None], arm, len(arms))
        model = ColumnModel(COLUMN_FAMILIES["binary"], self.left, rows, borrows=False)
        design = np.vstack([model.design_of(rows)[0] * (arm == own) for own in range(len(arms))])
        return expit(model.predictor(rows, model.mode)[0]), design

    def _curve(self, values: Floats) -> list[Floats]:
        """A line and a spline's terms, each (k,)."""
        knots = knots_of(values, most=3 + (self.count >= 4 * FEWEST_DROPOUTS))
        bends = uncorrelated_spline_terms(values[None], knots) if len(knots) else ()
        return [values - values.mean(), *bends]

    @cached_property
    def weights(self) -> Floats:
        """(n, T) the inverse probability weights for dropout, which are 0 at the gaps.

        They average 1 in each arm at each visit. That also makes up for visits that are not yet
        due, or were skipped by those who stayed.
        """
        staying, arm = np.ones(self.seen.shape), self.wide.cohort.arm
        staying[self.at_risk] = 1 - self._model[0]
        weights = self.seen / np.maximum(np.cumprod(staying, axis=1), 1 / _LARGEST_WEIGHT)
        for own in np.unique(arm):
            weights[arm == own] /= weights[arm == own].mean(axis=0)
        return weights

    def inference(self, imputed: ImputedFits) -> GeeInference:
        """The inverse probability weighted GEE, by one Newton step from an imputed fit.

        The equations are those of Robins, Rotnitzky and Zhao (JASA 1995).
        """
        fit, leverage, cohort = imputed.fits[0], imputed.leverage, self.wide.cohort
        model, weights = fit.model, self.weights.ravel()

        def influence(coefficients: Floats) -> Floats:
            mean = LINKS[model.link].mean(model.design @ coefficients + model.offset)
            residual = weights * (model.outcome - mean) / deviation
            return leverage.clusters.total(leverage.weighted * residual[:, None]) @ leverage.root.T

        start = LINKS[model.link].mean(model.design @ fit.coefficients + model.offset)
        deviation = np.sqrt(FAMILIES[model.family].variance(start))
        coefficients = fit.coefficients + influence(fit.coefficients).sum(axis=0)
        rows = self._beyond_the_model(influence(coefficients))
        weighted = replace(
            fit, coefficients=coefficients, influence=rows, corrected=rows, covariance=rows.T @ rows
        )
        return GeeInference.of(imputed.specification, cohort, [weighted], leverage)

    def _beyond_the_model(self, influence: Floats) -> Floats:
        """The influence rows (n, p), less their projection on the dropout model's scores.

        Estimated weights also correct chance imbalances, which takes away variance.
        """
        (chance, design), n = self._model, len(influence)
        scores = np.zeros((n, len(design)))
        np.add.at(scores, self.at_risk[0], (design * (self.left - chance)).T)
        centred = influence - influence.mean(axis=0)
        # Not the scores' own products, which vanish at a visit where nobody leaves.
        information = (design * chance * (1 - chance)) @ design.T + np.eye(len(design))
        if 5 * len(design) > n:
            return centred
        rest = centred - scores @ np.linalg.solve(information, scores.T @ centred)
        return np.asarray(rest * np.sqrt(n / (n - len(design))))
