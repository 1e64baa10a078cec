from typing import get_args

import pytest

from interlook.examples import TEMPLATES
from interlook.methods.table import METHODS
from interlook.report.sections.methods.table import REPORTS
from interlook.schemas.plan.data_plan import DataPlan
from interlook.simulation.described import TRIALS
from interlook.snapshot.drafting.plan import DRAFTS


@pytest.mark.parametrize("table", [METHODS, REPORTS, TRIALS, DRAFTS, TEMPLATES])
def test_every_method_of_a_plan_is_in_every_table(table):
    analyses = get_args(DataPlan.model_fields["analysis"].annotation)
    named = {get_args(each.model_fields["method"].annotation)[0] for each in analyses}
    assert set(table) == named
