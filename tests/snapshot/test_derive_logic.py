"""`derive` with blanks, against SQLite; and what it may know at a cutoff."""

import sqlite3
from contextlib import closing
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from interlook.errors import DataError, PlanError
from tests.snapshot.assembling import assembled, plan_with

CELLS = list(product([None, 0, 2], [None, 1, 2], [None, "Y", "N"]))
SURVIVAL = {"method": "survival", "effect": "hazard-ratio", "event_date": "event"}


def table(header, rows):
    lines = (
        ",".join(["" if cell is None else str(cell) for cell in (100 + k, 0, "ab"[k % 2], *row)])
        for k, row in enumerate(rows)
    )
    return f"id,entry,arm,{header} {' '.join(lines)}"


def derived(expression, header, rows):
    plan = f"[subjects.derive]\nx = '''{expression} '''\n[report]\nbaseline = 'x'"
    return assembled(plan, s=table(f"{header},y,day", [(*row, 1, 30) for row in rows]))


def written(ours, sql, *parts):
    """An expression in both languages, from its parts in both."""
    return st.tuples(*parts).map(
        lambda found: tuple(
            form.format(*(part[side] for part in found)) for side, form in enumerate((ours, sql))
        )
    )


def numbers(depth):
    leaves = st.sampled_from([("u", "u"), ("v", "v"), ("1", "1"), ("2", "2")])
    if not depth:
        return leaves
    number = numbers(depth - 1)
    return st.one_of(
        leaves,
        written("({} - {})", "({} - {})", number, number),
        written("min({}, {})", "coalesce(min({0}, {1}), {0}, {1})", number, number),
        written("max({}, {})", "coalesce(max({0}, {1}), {0}, {1})", number, number),
        written("coalesce({}, {})", "coalesce({}, {})", number, number),
        written(
            "ifelse({}, {}, {})",
            "(case when {0} then {1} when not {0} then {2} end)",
            *(conditions(depth - 1), number, number),
        ),
    )


def conditions(depth):
    leaves = st.sampled_from(
        [("(f == 'Y')", "(f = 'Y')"), ("f", "(f = 'Y')"), ("(u >= v)", "(u >= v)")]
    )
    if not depth:
        return leaves
    test, number = conditions(depth - 1), numbers(depth - 1)
    return st.one_of(
        written("({} and {})", "({} and {})", test, test),
        written("({} or {})", "({} or {})", test, test),
        written("(not {})", "(not {})", test),
        written("(0 < {} <= {})", "(0 < {0} and {0} <= {1})", number, number),
        written("missing({})", "({} is null)", number),
        leaves,
    )


@settings(max_examples=50)
@given(st.one_of(conditions(3), written("{} + 0 * u", "{} + 0 * u", numbers(3))))
def test_it_agrees_with_sqlite(forms):
    ours, sql = (f"coalesce({forms[0]}, 9 + 0 * v)", f"coalesce({forms[1]}, 9 + 0 * v)")
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("create table t (u, v, f)")
        database.executemany("insert into t values (?, ?, ?)", CELLS)
        expected = [row[0] for row in database.execute(f"select {sql} from t order by rowid")]
    assert derived(ours, "u,v,f", CELLS).subjects["x"] == expected


@pytest.mark.parametrize("died", ["died == 'Y'", "died", "not died == 'no'", "died != ''"])
def test_a_flag_may_be_y_or_blank(died):
    rows = [("Y", None), (None, 2), (None, 5), (None, None)]
    assert derived(f"{died} or mrs >= 4", "died,mrs", rows).subjects["x"] == [1, 0, 1, None]


@pytest.mark.parametrize(
    ("expression", "values"),
    [
        ("ifelse(u > 1, 'high', 'low')", ["low", "high", None]),
        ("coalesce(s, t, 'none')", ["A", "B", "none"]),
        ("ifelse(s == t, s, '')", ["A", None, None]),
        ("coalesce(s, t) == 'b'", [0, 1, None]),
        ("ifelse(u > 0, log2(u), -1)", [-1, 1, None]),
        ("u != 0 and 4 / u > 1", [0, 1, None]),
        ("u ** 0", [1, 1, None]),
    ],
)
def test_text_and_guarded_arithmetic(expression, values):
    rows = [(0, "A", "A"), (2, None, "B"), (None, None, None)]
    assert derived(expression, "u,s,t", rows).subjects["x"] == values


@pytest.mark.parametrize("expression", ["coalesce(log(u), 1)", "min(1 / u, 1)", "missing(1 / u)"])
def test_what_is_undefined_is_not_taken_for_a_blank(expression):
    with pytest.raises(DataError, match="row 2: the derived column 'x' is undefined"):
        derived(expression, "u", [(0,), (1,)])


def test_a_condition_that_never_fails_is_warned_of():
    rows = [(20,)] * 10 + [(None,)]
    assert "derived-never-false" in derived("died <= 84", "died", rows).codes
    assert "derived-never-false" not in derived("coalesce(died <= 84, 0)", "died", rows).codes


TIMES = st.one_of(st.none(), st.integers(1, 200))


@settings(max_examples=12)
@given(
    st.sampled_from(["min(p, d)", "max(p, d)", "coalesce(p, d)", "ifelse(missing(p), d, p)"]),
    st.lists(st.tuples(TIMES, TIMES), min_size=4, max_size=8),
)
def test_an_event_is_that_of_a_snapshot_taken_at_the_cutoff(expression, rows):
    plan = f'[subjects.derive]\nfirst = "{expression}"\nevent = "first"'
    past = [[time if time and time <= 100 else None for time in row] for row in rows]
    now, then = (assembled(plan, SURVIVAL, s=table("p,d", cells)) for cells in (rows, past))
    assert now.subjects["event"] == then.subjects["event"]


DATED = "id,entry,arm,day,p,d 1,2024-01-01,a,2024-02-01,2024-01-20,2024-09-01 "
DATED += "2,2024-01-10,b,2024-02-09,,2024-09-01 3,2024-01-15,b,2024-02-14,,"


@pytest.mark.parametrize(
    ("expression", "values"),
    [
        ("p <= entry + 30 or d <= entry + 30", [1, None, None]),
        ("missing(d)", [1, 1, 1]),
        ("max(p, d, entry) - entry", [19, 0, 0]),
        ("entry >= 2024-01-10", [0, 1, 1]),
        ("2024-1-2 < entry < 2024/01/15", [0, 1, 0]),
        ("'2024-01-10' <= entry", [0, 1, 1]),
        ("min(p, 2024-01-25) - entry", [19, 15, 10]),
    ],
)
def test_dates(expression, values):
    plan = f'[subjects.derive]\ny = "{expression}"\nday = "entry + 30"'
    assert assembled(plan, s=DATED, cutoff="2024-06-01").subjects["y"] == values


@pytest.mark.parametrize(
    ("expression", "cutoff"),
    [("15/10/2023", "2024-06-01"), ("2023-02-30", "2024-06-01"), ("2023-10-15", 100)],
)
def test_a_date_that_cannot_be_meant_is_no_arithmetic(expression, cutoff):
    with pytest.raises(DataError, match=f"derive.y: .*{expression}"):
        assembled(f'[subjects.derive]\ny = "entry > {expression}"', s=DATED, cutoff=cutoff)


def test_a_quoted_date_is_one_beside_a_derived_date():
    plan = """
        [subjects.derive]
        first = "ifelse(missing(p), '2024-01-12', entry + 1)"
        y = "first == '2024-01-12'"
    """
    assert assembled(plan, s=DATED, cutoff="2024-06-01").subjects["y"] == [0, 1, 1]


def test_a_later_contact_is_follow_up_to_the_cutoff():
    plan = '[subjects]\nlast_contact = "last"\nderive = { last = "max(seen, entry)" }'
    found = assembled(plan, SURVIVAL, s=table("event,seen", [(None, 150), (None, 40), (9, None)]))
    assert list(found.cohort.followed_until) == [100, 40, 0]


def test_a_later_visit_is_not_backdated():
    plan = '[subjects.derive]\nday = "coalesce(seen, entry + 30)"'
    found = assembled(plan, s=table("y,seen", [(1, 150), (2, 35), (3, None)]))
    assert found.subjects["y"] == [None, 2, 3]


def test_any_name_works_and_two_never_merge():
    header = "dose~mg,dose_mg,µg,μg,m²,lambda,min,it's"
    expression = "`dose mg` - dose_mg + 10 * (µg - `μg`) + `m²` * `lambda` + min(`min`, `it's`)"
    assert derived(expression, header, [(5, 3, 2, 1, 10, 10, 7000, 1000)] * 2).subjects["x"] == [
        1112,
        1112,
    ]


def test_a_subgroup_may_be_in_backticks():
    plan = plan_with('[report]\nsubgroups = ["`m²` > 2", "`dose mg`", "`age>=65`"]')
    assert {"m²", "dose mg", "age>=65"} <= plan.names_in("subjects")


def chain(length):
    steps = "\n".join(f'x{k + 1} = "x{k} + 1"' for k in range(length))
    return f'[subjects.derive]\n{steps}\n[analysis]\nbaseline = "x{length}"'


def test_a_long_chain_gets_a_result_or_a_short_refusal():
    found = assembled(chain(400), s=table("x0,y,day", [(1, 1, 30), (2, 1, 30)]))
    assert found.subjects["x400"] == [401, 402]
    with pytest.raises(PlanError, match="more than 1000 columns") as refusal:
        plan_with(chain(1001))
    assert len(str(refusal.value)) < 300


@pytest.mark.parametrize(
    ("expression", "message"),
    [("`` + 1", "empty backticks"), ("u if v else 1", "ifelse"), ("min(u)", r"as in min\(")],
)
def test_bad_expressions_are_refused_with_the_plan(expression, message):
    with pytest.raises(PlanError, match=message):
        plan_with(f'[subjects.derive]\ny = "{expression}"')
