"""A plan's text as typed: a word processor's characters, and keys of no end."""

import time

import pytest

from interlook.errors import PlanError
from interlook.schemas.plan.loading import parse_plan
from tests.visit_trials import PLAN


def refusal(old, new):
    assert old in PLAN
    with pytest.raises(PlanError) as caught:
        parse_plan(PLAN.replace(old, new).encode(), "plan.toml")
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("alpha = ", "alpha =\u00a0", "no-break space (U+00A0)"),
        ("alpha = ", "\u202falpha = ", "narrow no-break space"),
        ("= 0.025", "= 0.0\u200b25", "zero width space"),
        ("= 0.025", "= \u22120.025", "minus sign"),
        ("= 0.025", "\uff1d 0.025", "fullwidth equals sign"),
        ('"less"', "\u201cless\u201d", "curly quote"),
        ('"less"', '"less\u201d', "curly quote"),
        ('"less"', "\u2018less\u2019", "curly quote"),
        ('"less"', '"less\u00a0"', "no-break space"),
        ('"mmrm"', '"mmrm\u200b"', "zero width space"),
        ("spending-obrien", "spending\u2013obrien", "en dash"),
        ("arm * C", "arm \u00d7 C", "multiplication sign"),
        ('"spending-obrien-fleming"\n', '"spending-obrien-fleming\u201d', "curly quote"),
    ],
)
def test_a_character_that_looks_plain_is_named(old, new, cause):
    assert cause in refusal(old, new)


def test_such_characters_are_not_blamed_within_text_or_comments():
    said = refusal('id = "VISITS"', 'title = "A\u00a0B" "C" # \u201cD\u201d')
    assert "line 4" in said
    assert "U+" not in said


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a=b" '])
def test_a_key_of_thousands_of_parts_is_refused_at_once(form, part):
    start = time.process_time()
    said = refusal("format = 1", "format = 1\n" + form.format(".".join([part] * 2000)))
    assert time.process_time() - start < 1
    assert "line 3: a key has more than" in said
    assert len(said) < 200


def test_dots_in_text_and_comments_are_no_key():
    text = PLAN.replace('id = "VISITS"', f'id = "V"\ntitle = """\n{"." * 60}""" # {"." * 80}')
    assert parse_plan(text.encode(), "plan.toml").trial.title == "." * 60


def test_thousands_of_faults_get_a_few_lines():
    said = refusal("format = 1", "format = 1\n" + "".join(f"k{k} = 1\n" for k in range(3000)))
    assert len(said.splitlines()) == 21
