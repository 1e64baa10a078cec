"""What the scenarios' plans have in common."""

from typing import Any

from interlook.schemas.plan.plan_file import Plan

ARMS = ("control", "active")
SUBJECTS = {"file": "subjects.csv", "id": "id", "entry": "entry"}
TWO_ARMS = SUBJECTS | {"arm": "arm", "control": "control"}
VISITS = {"file": "visits.csv", "id": "id", "date": "date"}


def plan_of(title: str, participants: int, **tables: Any) -> Plan:
    trial = {"id": "scenario", "title": title, "max_subjects": participants}
    return Plan.model_validate({"format": 1, "trial": trial, **tables})
