"""Load the plan."""

from dataclasses import dataclass
from pathlib import Path

from interlook.errors import PlanError
from interlook.schemas.plan.loading import parse_outline, parse_plan
from interlook.schemas.plan.plan_file import Outline, Plan

_MOST_BYTES = 1_000_000


@dataclass(frozen=True)
class PlanFile:
    plan: Plan
    content: bytes


def load_plan(path: Path) -> PlanFile:
    content = _read(path)
    return PlanFile(parse_plan(content, str(path)), content)


def load_outline(path: Path) -> Plan | Outline:
    """A plan for `design`, which needs only its [monitoring]."""
    return parse_outline(_read(path), str(path))


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise PlanError(
            f"{path}: cannot read the plan ({error.strerror}). Give the path of its TOML file."
        ) from None
    if len(content) > _MOST_BYTES:
        raise PlanError(f"{path}: more than the limit of 1 MB for a plan. Give its TOML file.")
    return content
