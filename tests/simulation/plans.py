"""The example plans, as scenarios."""

from functools import cache

from interlook.examples import SLOPE, TEMPLATES
from interlook.schemas.plan.loading import parse_plan
from interlook.simulation.described import described


def text_of(method, *edits):
    text = (TEMPLATES | {"gee": SLOPE})[method].plan.read_text("utf-8")
    for old, new in edits:
        assert old in text, old
        text = text.replace(old, new)
    return text


@cache
def scenario_of(method, *edits, null=False):
    return described(parse_plan(text_of(method, *edits).encode(), "plan"), null=null)


NO_IMPUTATION = (('method = "regression"', 'method = "none"'), ("tipping_point =", "# "))
_LEVELS = text_of("lagged").partition("levels = [ ")[2].partition("]")[0]


def lagged_as(effect, size, *more):
    """The lagged example with an outcome that is a number, or 1 and 0."""
    return (
        ('"proportional-odds"', f'"{effect}"'),
        (f"levels = [ {_LEVELS}]", ""),
        ("effect = 1.5", f"effect = {size}\nsd = 2\ncontrol_risk = 0.3"),
        ('known_early = ["dead"]', ""),
        *more,
    )
