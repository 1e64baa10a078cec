"""What the plan asks of every method's [analysis]."""

from abc import abstractmethod

from interlook.schemas.base import PlanTable, Switch
from interlook.schemas.columns import Column
from interlook.schemas.imputation import Imputation
from interlook.schemas.tables import Subjects, Visits


class MethodSettings(PlanTable):
    small_sample: Switch = True
    """Correct the test for small samples; false gives the papers' formulas."""

    @abstractmethod
    def columns(
        self, subjects: Subjects, visits: Visits | None, imputation: Imputation | None
    ) -> list[Column]:
        """What the method needs of each column. Raises ValueError if the tables do not suit it."""

    def default_imputation(self, visits: Visits | None) -> Imputation | None:
        """What a plan without [imputation] means."""
        return None
