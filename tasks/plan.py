"""Load the plan."""

from dataclasses import dataclass
from pathlib import Path

from interlook.errors import PlanError
from interlook.schemas.loading import parse_plan
from interlook.schemas.plan import Plan


@dataclass(frozen=True)
class PlanFile:
    plan: Plan
    content: bytes


def load_plan(path: Path) -> PlanFile:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise PlanError(
            f"{path}: cannot read the plan ({error.strerror}). Give the path of its TOML file."
        ) from None
    return PlanFile(parse_plan(content, str(path)), content)
