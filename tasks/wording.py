"""What the reports and the terminal call a checked snapshot's columns."""

from interlook.report.wording import Wording
from interlook.tasks.validate import Validated
from interlook.trial.analysis import OutcomeData


def wording_of(data: Validated) -> Wording:
    """The columns' labels, and the ADaM parameter that each came from."""
    read = (outcome for outcome in data.outcomes.values() if isinstance(outcome, OutcomeData))
    origins = (item for outcome in read for item in outcome.cohort.subjects.origins.items())
    parameters = {name: origin.parameter for name, origin in origins if origin.parameter}
    return Wording(data.record.labels, parameters)
