"""List every regime that the stages' options allow."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, product
from typing import Any

from interlook.errors import PlanError
from interlook.methods.smart.settings import StageSettings

# As a response in a table of rules or options: any value that the table does not name.
ANY = "*"
MOST_REGIMES = 128

_History = dict[str, str]


def embedded_regimes(stages: Sequence[StageSettings]) -> dict[str, list[Any]]:
    regimes = list(islice(_continuations(stages, [{}]), MOST_REGIMES + 1))
    if len(regimes) > MOST_REGIMES:
        raise PlanError(
            f"analysis.regimes: the options allow more than {MOST_REGIMES} regimes. List those to "
            "compare instead."
        )
    return {f"R{number}": rules for number, rules in enumerate(regimes, start=1)}


def _continuations(
    stages: Sequence[StageSettings], histories: list[_History]
) -> Iterator[list[Any]]:
    """Every list of rules for `stages`, for a regime that so far leads to these histories."""
    if not stages:
        yield []
        return
    stage = stages[0]
    columns = stage.response if stage.options_by is None else stage.options_by
    cells = [cell for known in histories for cell in _cells(stage, stage.options, columns, known)]
    if not any(options for _, options in cells):
        yield []
        return
    choices: dict[tuple[str, ...], Sequence[str]] = {}
    for known, options in cells:
        if not options or choices.setdefault(_responses(stage, known), options) != options:
            raise PlanError(
                f"analysis.stages: the options for {stage.treatment!r} differ between people whom "
                "one regime cannot tell apart. Add the earlier response to this stage's response, "
                "and give those who are not randomised again a single option."
            )
    for treatments in product(*choices.values()):
        rule = dict(zip(choices, treatments, strict=True))
        after = [known | {stage.treatment: rule[_responses(stage, known)]} for known, _ in cells]
        for later in _continuations(stages[1:], after):
            yield [_nested(rule), *later]


def _cells(
    stage: StageSettings, options: Any, columns: Sequence[str], known: _History
) -> Iterator[tuple[_History, Sequence[str]]]:
    """Walk the table of options, branching on each column that `known` does not settle."""
    if not isinstance(options, Mapping):
        yield known, options
        return
    column = columns[0]
    for value in [known[column]] if column in known else options:
        if (inner := options.get(value, options.get(ANY))) is None:
            raise PlanError(
                f"analysis.stages: the options for {stage.treatment!r} leave out {column} = "
                f"{value}. Add it; [] means that there is no such stage."
            )
        yield from _cells(stage, inner, columns[1:], known | {column: value})


def _responses(stage: StageSettings, known: _History) -> tuple[str, ...]:
    return tuple(known.get(column, ANY) for column in stage.response)


def _nested(rule: Mapping[tuple[str, ...], str]) -> Any:
    if all(key == ANY for keys in rule for key in keys):
        return next(iter(rule.values()))
    return {
        first: _nested({keys[1:]: value for keys, value in rule.items() if keys[0] == first})
        for first in dict.fromkeys(keys[0] for keys in rule)
    }
