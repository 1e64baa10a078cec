"""What a report says of an imputed GEE: its findings, its assumptions and its details."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from interlook.errors import DataError, in_a_list, quoted
from interlook.findings import AssumptionCheck, Finding, Verdict
from interlook.methods.common.checks import DOUBTFUL, UNMATCHED_DROPOUTS, p_in_words, smallest
from interlook.methods.estimates import Statistic
from interlook.methods.gee.dropout_weights import FEWEST_DROPOUTS, Dropouts
from interlook.methods.gee.imputation import ImputedFits, WideTable
from interlook.methods.gee.inference import GeeInference
from interlook.methods.imputation.curves import FEWEST_ROWS, candidates
from interlook.methods.imputation.draws import Imputations, replaced_findings
from interlook.methods.imputation.table import MANY_VISITS
from interlook.methods.numerics.arrays import Floats
from interlook.methods.repeated.assumptions import indicators
from interlook.methods.repeated.data import RepeatedData
from interlook.methods.repeated.linearised import equal_means_p_value
from interlook.methods.settings import GeeSettings

SENSITIVITY_ANALYSES = {
    "available": "the analysis of available data",
    "weighted": "the analysis weighted for dropout",
}
# Two estimates are far apart at this many of the larger standard error.
_FAR = 1.5
# Imputation seldom takes a standard error beyond these multiples of that of the available data.
_USUAL_PRECISION = (0.6, 2.0)
# From this share of the visits that were due, the result rests much on those missed.
_MUCH_MISSED = 0.4
# Dropout follows the outcomes below this p-value. Imputation then leaves some bias where an arm has
# lost this share by a visit, and has fewer outcomes there than this.
_RELATED, _MANY_LEFT, _FEW_STAYERS = 0.05, 0.3, 40
# With fewer dropouts the test often misses even a strong link with the outcomes.
_TELLING_DROPOUTS = 20
# From this share of imputed outcomes, a term that their model lacks is shrunk noticeably.
_SHRINKING = 0.1
# A product that was rounded in the file differs from the exact one by less than this share.
_ROUNDING = 1e-3
# A column with more values than this is cut at its quartiles.
_FEW_LEVELS = 8


@dataclass(frozen=True)
class ImputationReview:
    """The checks of an imputed analysis, whose test is `tested`.

    `available` is the same test on the rows at hand, if that was wanted and could be made.
    """

    data: RepeatedData[GeeSettings]
    imputed: ImputedFits
    imputations: Imputations
    tested: Statistic
    available: Statistic | None

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        return (
            *self.imputations.findings,
            *self._wide.covered.findings,
            *replaced_findings(self.imputed.replaced),
            *self._on_columns(),
            *self._on_unmatched_dropouts,
            *self._on_auxiliaries_so_far,
            *self._on_few_stayers,
            *self._on_a_tested_product,
            *(Finding("imputation-disagrees", text) for text in self._disagreements[:1]),
        )

    @cached_property
    def assumptions(self) -> tuple[AssumptionCheck, ...]:
        return self._at_random(), self._shape(), self._share(), *self._agreement()

    @cached_property
    def details(self) -> dict[str, Any]:
        """JSON for the report, the cautions and the errata, filed under "imputation"."""
        names, pooled, wide = self._inference.names, self._inference.pooled, self._wide
        return {
            "count": pooled.count,
            "replaced": self.imputed.replaced,
            "missing_information": dict(
                zip(names, pooled.missing_information.tolist(), strict=True)
            ),
            "monte_carlo_error": dict(zip(names, pooled.monte_carlo_error.tolist(), strict=True)),
            "other_handlings": {
                name: other.each or {"": other.value} for name, other in self._others.items()
            },
            "curved": self._curved,
            "by_design": wide.by_design,
            "restating": wide.restating,
        }

    @property
    def _wide(self) -> WideTable:
        return self.imputed.wide

    @cached_property
    def _inference(self) -> GeeInference:
        return self.imputed.inference()

    @cached_property
    def _dropouts(self) -> Dropouts:
        return Dropouts(self._wide, self.data.calendar.due[:, self._wide.positions])

    @cached_property
    def _curved(self) -> list[str]:
        table = self._wide.table
        return list(dict.fromkeys(table.columns[c] for own in table.knots.values() for c in own))

    @cached_property
    def _others(self) -> dict[str, Statistic]:
        """The same test by each other handling that can make it."""
        found = {"available": self.available} if self.available else {}
        # Weights cannot stand in for a handful of outcomes at a thin visit.
        if self._dropouts.count >= FEWEST_DROPOUTS and not self._wide.covered.thin:
            with suppress(DataError, np.linalg.LinAlgError), np.errstate(all="ignore"):
                weighted = self._dropouts.inference(self.imputed)
                found["weighted"] = weighted.statistic(self.data.options.alternative)
        return {
            name: other
            for name, other in found.items()
            if other.tested.names == self.tested.tested.names and np.isfinite(other.value)
        }

    @cached_property
    def _disagreements(self) -> list[str]:
        """A sentence on each way in which the imputed result is far from another handling's."""
        own, texts = self.tested.tested, []
        for name, other in self._others.items():
            apart = np.abs(own.values - other.tested.values) / np.maximum(own.se, other.tested.se)
            if apart.max() > _FAR:
                texts.append(
                    f"The imputed estimate lies {apart.max():.1f} standard errors from that of "
                    f"{SENSITIVITY_ANALYSES[name]}, so the result depends on how the missing "
                    f"outcomes are handled. The statistic is {self.tested.value:.2f} with "
                    f"imputation, and {other.value:.2f} in that analysis."
                )
        if (available := self._others.get("available")) and not self._wide.covered.thin:
            ratios = own.se / available.tested.se
            ratio = float(ratios[np.abs(np.log(ratios)).argmax()])
            if not _USUAL_PRECISION[0] <= ratio <= _USUAL_PRECISION[1]:
                texts.append(
                    f"With imputation the standard error is {ratio:.2g} times that of "
                    f"{SENSITIVITY_ANALYSES['available']}. Check the imputation model: "
                    + (
                        "it may have too little to go on."
                        if ratio > 1
                        else "one of its columns may have been computed from the outcome."
                    )
                )
        return texts

    def _on_columns(self) -> Iterator[Finding]:
        wide = self._wide
        if names := wide.by_design:
            text = (
                f"Gaps in {quoted(names)} were filled without imputation, where the value follows "
                "from the arm, the visit, its time or the participant's other data."
            )
            yield Finding("filled-by-design", text, "remark", columns=tuple(names))
        for name in wide.restating:
            text = (
                f"The auxiliary column {name!r} is left out of the imputation. It restates the "
                "outcome, and would make the imputed values look more certain than they are."
            )
            yield Finding("auxiliary-restates-outcome", text, columns=(name,))
        for name in self._tested_columns():
            text = (
                f"The test involves {name!r}, of which {wide.covariate_gaps[name]:,} values were "
                "imputed. If the design fixes them, give them in rows with a blank outcome, or "
                "name the column that decides them in imputation.auxiliary."
            )
            yield Finding("tested-column-imputed", text, columns=(name,))
        if wide.table.has_many_visits:
            text = (
                f"With more than {MANY_VISITS} visits, each is imputed from those beside it and "
                "from the means of runs of the others."
            )
            yield Finding("imputed-from-runs-of-visits", text, "remark")

    @cached_property
    def _on_unmatched_dropouts(self) -> list[Finding]:
        if (group := self._dropouts.unmatched(self._last_tested_visit())) is None:
            return []
        cohort, visit = self.data.cohort, self.data.visits.labels[self._wide.positions[group.visit]]
        whose = f" on {cohort.arms[group.arm]}" if cohort.arm_column else ""
        text = (
            f"Of the {group.left + group.stayed:,}{whose} with the "
            f"{'highest' if group.side > 0 else 'lowest'} outcomes before visit {visit}, "
            f"{group.left:,} dropped out. Next to no data show how such participants fare, so "
            "their imputed outcomes are an extrapolation, which can pass for an effect. If the "
            "protocol counts them as failures, enter those outcomes."
        )
        return [Finding(UNMATCHED_DROPOUTS, text)]

    def _last_tested_visit(self) -> int:
        """The place of the last visit whose imputed outcomes can move the tested estimate.

        That is later than `test_at` only if the formula ties the visits together, as a slope does.
        """
        count = len(self._wide.positions)
        if not self.data.settings.test_at:
            return count - 1
        # Each row's weight in the least-squares estimates.
        weights = np.linalg.lstsq(self.imputed.models[0].design.T, self._jacobian.T)[0]
        arm = self.data.cohort.arm
        by_arm = indicators(arm).T @ weights.reshape(len(arm), -1)
        moves = np.abs(by_arm).reshape(len(by_arm), count, -1).max(axis=(0, 2))
        return int(np.flatnonzero(moves > _ROUNDING * moves.max())[-1])

    @property
    def _jacobian(self) -> Floats:
        """(q, p) of the tested quantities, by the coefficients that are kept."""
        jacobian = self.data.specification.hypothesis.at(self._inference.coefficients)[1]
        return jacobian[:, self._inference.kept]

    @cached_property
    def _on_auxiliaries_so_far(self) -> list[Finding]:
        """A participant's column that changes with the time of entry may hold what has happened.

        It then means less for late entrants than for the completers, from whom they are imputed.
        """
        table, entry, request = (
            self._wide.table,
            self.data.cohort.entry,
            self.data.options.imputation,
        )
        if request is None or self._dropouts.due.all():
            return []
        p_values = {}
        for name, place, values in zip(table.columns, table.visits, table.values.T, strict=True):
            is_known = ~np.isnan(values)
            if place is None and name in request.auxiliary and is_known.sum() >= FEWEST_ROWS:
                quarter = np.quantile(own := values[is_known], [0.25, 0.5, 0.75]).searchsorted(own)
                levels = own if len(np.unique(own)) <= _FEW_LEVELS else quarter
                p_values[name] = equal_means_p_value(entry[is_known], levels)
        if (p_value := smallest(p_values.values())) >= DOUBTFUL:
            return []
        name = min(p_values, key=p_values.__getitem__)
        text = (
            f"The auxiliary column {name!r} changes with the time of entry "
            f"({p_in_words(p_value)}). If it says what has happened so far, such as stopping "
            "treatment, late entrants are imputed as if it never will, which biases the estimate. "
            "Give it by visit, or remove it from imputation.auxiliary."
        )
        return [Finding("auxiliary-so-far", text, columns=(name,))]

    @cached_property
    def _on_few_stayers(self) -> list[Finding]:
        """Warn where an arm has many dropouts, and few outcomes from which to impute theirs.

        A model from few outcomes borrows slopes and misses curves, just where dropouts lie.
        """
        dropouts, cohort = self._dropouts, self.data.cohort
        if (chance := dropouts.p_value_of_dependence()) is not None and chance < _RELATED:
            doubt = f"Dropout follows the outcomes ({p_in_words(chance)}), and so few"
        elif dropouts.count_after_an_outcome < _TELLING_DROPOUTS:
            doubt = "The data cannot show whether dropout follows the outcomes. If it does, so few"
        else:
            return []
        arms = indicators(cohort.arm).T
        seen, lost = arms @ dropouts.seen, arms @ (dropouts.due & ~dropouts.stays)
        share = np.where(seen < _FEW_STAYERS, lost / np.maximum(seen + lost, 1), 0.0)
        if share.max() < _MANY_LEFT:
            return []
        arm, place = np.unravel_index(share.argmax(), share.shape)
        whose = f" on {cohort.arms[np.unique(cohort.arm)[arm]]}" if cohort.arm_column else ""
        text = (
            f"By visit {self.data.visits.labels[self._wide.positions[place]]}, "
            f"{lost[arm, place]:.0f}{whose} had dropped out, and only {seen[arm, place]:.0f} have "
            f"an outcome to impute theirs from. {doubt} may not undo that: the estimate can be "
            "biased by about a third of its standard error. Treat a narrow crossing with caution."
        )
        return [Finding("few-outcomes-to-impute-from", text)]

    @cached_property
    def _on_a_tested_product(self) -> list[Finding]:
        """Warn where the imputation model lacks a tested interaction, and so is uncongenial.

        The regressions have each predictor's product with the arm and the visit alone.
        """
        wide, terms = self._wide, self.data.specification.tested_terms
        products = [both for term in terms if len(both := term & {*wide.table.columns}) > 1]
        if not products or (share := wide.gaps.mean()) < _SHRINKING or self._spans_the_test():
            return []
        names = tuple(sorted(map(str, products[0])))
        text = (
            f"The test involves the interaction of {quoted(names)}, which the imputation's "
            f"regressions lack. With {share:.0%} of the outcomes imputed, its estimate can be "
            "pulled towards none. Put the product, or the combined categories, in a column of its "
            "own, and name that column in imputation.auxiliary."
        )
        return [Finding("tested-interaction-not-imputed", text, columns=names)]

    def _spans_the_test(self) -> bool:
        """Whether in each arm the tested columns are linear in those that predict the outcome."""
        table, values = self._wide.table, self.imputations.completed(0)
        terms = [
            indicators(own.astype(np.intp)) if kind == "nominal" else own - own.mean()
            for own, kind, name in zip(values.T, table.kinds, table.columns, strict=True)
            if name != self.data.settings.outcome
        ]
        given = np.column_stack([np.ones(len(values)), *terms])
        given = np.hstack([given * own[:, None] for own in indicators(table.group).T])
        design = self.imputed.models[0].design[:, self._jacobian.any(axis=0)]
        tested = design.reshape(len(values), -1)
        rest = tested - given @ np.linalg.lstsq(given, tested)[0]
        return bool((rest.std(axis=0) <= _ROUNDING * np.abs(tested).max(axis=0)).all())

    def _tested_columns(self) -> list[str]:
        """The covariates with imputed values in the terms that are tested."""
        used = self.data.specification.tested_variables
        return [name for name in self._wide.covariate_gaps if name in used]

    def _at_random(self) -> AssumptionCheck:
        """The check of missing at random (MAR): whether dropout depends on the last outcome."""
        count, chance = self._dropouts.count, self._dropouts.p_value_of_dependence()
        everyone = len(self.data.cohort)
        found = f"{count:,} of {everyone:,} missed their latest visit, and count as dropouts."
        verdict: Verdict = "unknown" if count else "consistent"
        if chance is not None:
            p_value = p_in_words(chance)
            if chance < _RELATED:
                verdict = "allowed-for"
                found += f" Dropout depends on the last outcome ({p_value}); imputation uses it."
            else:
                verdict = "consistent"
                found += f" Their last outcomes were like the others' ({p_value})."
        if self._on_unmatched_dropouts:
            verdict = "doubtful"
            found += " But after some outcomes next to nobody stayed."
        if self._on_auxiliaries_so_far:
            verdict = "doubtful"
            found += " An auxiliary column differs for those whose visits are not yet due."
        if count:
            found += " No data can show whether it depends on the outcomes that were not seen."
        assumption = "Outcomes are missing at random, given the earlier ones and the covariates"
        return AssumptionCheck("missing-at-random", assumption, found, verdict)

    def _shape(self) -> AssumptionCheck:
        """The check of the imputation model's functional form: its curves and interactions."""
        wide, outcome = self._wide, self.data.settings.outcome
        verdict: Verdict = "consistent"
        found = "No curve was found in an earlier outcome or a covariate."
        if lacking := self._on_a_tested_product:
            verdict = "doubtful"
            found = f"It lacks the interaction of {quoted(lacking[0].columns)}, which is tested."
        elif curved := self._curved:
            names = [f"the earlier {k!r}" if k == outcome else repr(k) for k in curved]
            verdict = "allowed-for"
            found = f"The outcome follows a curve in {in_a_list(names)}; imputation uses a spline."
        elif not candidates(wide.table, outcome):
            found = "No predictor is a measurement, so there is no curve to look for."
        elif self._dropouts.seen.sum(axis=0).max() < 2 * FEWEST_ROWS:
            verdict, found = "unknown", "There are too few outcomes to show a curve."
        assumption = "The imputation model has the right shape"
        return AssumptionCheck("imputation-shape", assumption, found, verdict, tuple(self._curved))

    def _share(self) -> AssumptionCheck:
        """The check of the share of outcomes that are imputed."""
        gaps, due = ~self._dropouts.seen, self._dropouts.due
        missed = (gaps & due).sum()
        found = (
            f"Of {gaps.size:,} outcomes, {gaps.mean():.0%} are imputed: {missed:,} missed, and "
            f"{(gaps & ~due).sum():,} not yet due."
        )
        if covariates := self._wide.covariate_gaps:
            found += f" So are {sum(covariates.values()):,} values of {quoted(covariates)}."
        is_few = self._wide.covered.thin or self._on_few_stayers
        is_much = missed >= _MUCH_MISSED * due.sum() or is_few
        return AssumptionCheck(
            "share-imputed",
            "Enough outcomes are observed to impute the rest",
            found,
            "doubtful" if is_much else "consistent",
            tuple(covariates),
        )

    def _agreement(self) -> Iterator[AssumptionCheck]:
        """The check that the available-case and weighted analyses agree with the imputed one."""
        if not (others := self._others):
            return
        labels = {"available": "on the available data", "weighted": "with weights for dropout"}
        each = [f"{other.value:.2f} {labels[name]}" for name, other in others.items()]
        scale = "Z" if self.tested.scale == "z" else "The chi-square"
        yield AssumptionCheck(
            "handlings-agree",
            "Other ways to handle the missing outcomes agree",
            f"{scale} is {in_a_list([f'{self.tested.value:.2f} with imputation', *each])}.",
            "doubtful" if self._disagreements else "consistent",
        )
