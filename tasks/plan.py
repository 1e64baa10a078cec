"""Load the plan."""

from dataclasses import dataclass
from pathlib import Path

from interlook.errors import PlanError
from interlook.schemas.loading import parse_outline, parse_plan
from interlook.schemas.plan import Outline, Plan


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
        return path.read_bytes()
    except OSError as error:
        raise PlanError(
            f"{path}: cannot read the plan ({error.strerror}). Give the path of its TOML file."
        ) from None
