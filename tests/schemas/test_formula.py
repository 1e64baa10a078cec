import numpy as np
import pandas as pd
import pytest

from interlook.methods.numerics.formulas import term_columns
from interlook.methods.records import Records
from interlook.schemas.plan.formula import FUNCTIONS, variables_of


@pytest.mark.parametrize(
    ("formula", "names", "categories"),
    [
        ("log(a) + b * c", "a b c", ""),
        ("C(site) + C(a) + I(a**2 / 10)", "site a", "site"),
        ("log(`x.1`) + y.2", "x.1 y.2", ""),
        ("I(sex == 'F') + bs(age, df=4) + cr(age, knots=[50, 65])", "sex age", ""),
    ],
)
def test_variables(formula, names, categories):
    variables = variables_of(formula)
    wrapped = {name for name, role in variables.roles.items() if role == "category"}
    assert (set(variables.names), wrapped) == ({*names.split()}, {*categories.split()})


@pytest.mark.parametrize(
    "formula",
    [
        "open('x')",
        "np.log(a)",
        "log(eval('1'))",
        "log(a).cumsum()",
        "I(a.__class__)",
        "I(a[0])",
        "I([x for x in a])",
        "I((lambda: a)())",
        "{print(a)}",
        "I(a * 9**9**9)",
        "I(a + 'x' * 99)",
        "bs(a, df=100000)",
        "log(a, out=b)",
        "C(a == 'x\"y')",
        "Q('a')",
        "y ~ a",
        "a +",
        "log(a",
        "1",
    ],
)
def test_anything_but_columns_arithmetic_and_listed_functions_is_refused(formula):
    with pytest.raises(
        ValueError, match=r"may call only|may not contain|is not a|terms only|no col"
    ):
        variables_of(formula)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_listed_function_can_be_computed(function):
    formula = f"{function}(x, df=4)" if function in ("bs", "cr") else f"{function}(x)"
    columns = term_columns(formula, Records.of("t", pd.DataFrame({"x": np.arange(1.0, 9)})))
    assert variables_of(formula).names == ("x",)
    assert columns.std(axis=0).min() > 0
