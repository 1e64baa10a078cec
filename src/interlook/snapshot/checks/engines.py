"""Two ways to run a suite. A look uses Great Expectations; what files nothing uses pandas."""

import warnings
from collections.abc import Sequence

import pandas as pd

from interlook.schemas.checks import Check, Failure

# Great Expectations takes 20 seconds over a set of 100,000 values, such as the ids.
_LARGEST_SET = 5000


def run_with_great_expectations(frame: pd.DataFrame, checks: Sequence[Check]) -> list[Failure]:
    # First, because it switches telemetry off.
    from interlook.schemas.expectations import expectation_for  # isort: skip
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    with warnings.catch_warnings(action="ignore"):
        context = gx.get_context(mode="ephemeral")
        context.variables.progress_bars = ProgressBarsConfig(globally=False)
        asset = context.data_sources.add_pandas("snapshot").add_dataframe_asset("table")
        batch = asset.add_batch_definition_whole_dataframe("rows").get_batch({"dataframe": frame})
        expectations = [
            expectation_for(check, position)
            for position, check in enumerate(checks)
            if len(check.allowed) <= _LARGEST_SET
        ]
        suite = gx.ExpectationSuite("plan", expectations=expectations)
        outcome = batch.validate(suite, result_format="COMPLETE")
    failures: dict[int, Failure] = {}
    for result in outcome.results:
        assert result.expectation_config is not None
        position = result.expectation_config.meta["position"]
        rows = result.result.get("unexpected_index_list") or []
        if not (result.success or rows or checks[position].test == "exists"):
            raise RuntimeError(f"Great Expectations could not run {checks[position].title!r}")
        failures[position] = None if result.success else sorted(rows)
    return [
        failures[position] if position in failures else _failure(frame, check)
        for position, check in enumerate(checks)
    ]


def run_with_pandas(frame: pd.DataFrame, checks: Sequence[Check]) -> list[Failure]:
    return [_failure(frame, check) for check in checks]


def _failure(frame: pd.DataFrame, check: Check) -> Failure:
    if check.test == "exists":
        return None if check.fields[0] in frame else []
    first = frame[check.fields[0]]
    match check.test:
        case "filled":
            if not first.hasnans:
                return None
            faulty = first.isna()
            if check.where:
                faulty &= frame[check.where].notna()
        case "unique":
            if first.is_unique:
                return None
            fields = frame[list(check.fields)]
            faulty = fields.duplicated(keep=False) & fields.notna().all(axis="columns")
        case "known":
            faulty = first.notna() & ~first.isin(check.allowed)
        case "within":
            faulty = first.notna() & ~first.between(check.ends[0], check.ends[1])
        case "not-before":
            faulty = first < frame[check.fields[1]]
    return frame.index[faulty.to_numpy()].tolist() or None
