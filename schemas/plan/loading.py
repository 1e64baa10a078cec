"""Parse a plan, and word its faults for the person who wrote it."""

import codecs
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from interlook.errors import PlanError, suggestion
from interlook.schemas.plan.characters import (
    MOST_KEY_PARTS,
    line_of_an_endless_key,
    odd_character,
    odd_character_at,
)
from interlook.schemas.plan.plan_file import Outline, Plan
from interlook.schemas.plan.primaries import FURTHER

Model = TypeVar("Model", bound=BaseModel)
# pydantic names the branch of a union that it tried, as in dict[str,str].
_UNION_BRANCH = re.compile(r"(?:constrained-str|literal\[|dict\[|function-)")
_MOST_FAULTS, _LONGEST_FAULT = 20, 1000


def parse_plan(content: bytes, source: str) -> Plan:
    return plan_of(_document(content, source), source)


def plan_of(document: Mapping[str, Any], source: str) -> Plan:
    """The plan that has these keys, if it is whole enough for a look."""
    plan = validated(Plan, document, source)
    try:
        plan.require_planned_information()
    except PlanError as error:
        raise PlanError(f"{source}: {error}") from None
    return plan


def parse_outline(content: bytes, source: str) -> Plan | Outline:
    return outline_of(_document(content, source), source)


def outline_of(document: Mapping[str, Any], source: str) -> Plan | Outline:
    """The plan that has these keys; or, without an [analysis], as much as a design needs."""
    if "analysis" in document:
        return validated(Plan, document, source)
    if "graph" in document:
        raise PlanError(f"{source}: graph needs its outcomes. Give each an [[analysis]].")
    unused = Plan.model_fields.keys() - Outline.model_fields.keys()
    tables = {key: value for key, value in document.items() if key not in unused}
    return validated(Outline, tables, source)


def _document(content: bytes, source: str) -> dict[str, Any]:
    try:
        # Notepad marks what it saves, and its "Unicode" is UTF-16.
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        raise PlanError(f"{source}: the plan is not UTF-8 text. Save it as UTF-8.") from None
    if line := line_of_an_endless_key(text):
        raise PlanError(
            f"{source}, line {line}: a key has more than {MOST_KEY_PARTS} parts between dots, and "
            "no key of a plan has. Correct that line."
        )
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        fault = _shortened(f"not valid TOML: {error}. {_fix_of(text, str(error))}")
        raise PlanError(f"{source}: {fault}") from None
    if FURTHER in document:
        raise PlanError(f"{source}: {FURTHER} is not a known key. Write [[analysis]] for each.")
    if isinstance(version := document.get("format"), int) and version > 1:
        raise PlanError(f"{source}: format {version} needs a newer Interlook. Upgrade it.")
    return document


def _fix_of(text: str, error: str) -> str:
    place = re.search(r"\(at line (\d+), column \d+\)$", error)
    line = int(place[1]) if place else text.rstrip().count("\n") + 1
    odd = odd_character_at(text, line)
    return f"Line {line} has {odd}" if odd else "Correct that line."


def _shortened(fault: str) -> str:
    """A fault quotes the plan, which may be of any length."""
    half = _LONGEST_FAULT // 2
    return fault if len(fault) <= _LONGEST_FAULT else f"{fault[:half]} … {fault[-half:]}"


def validated(model: type[Model], values: Mapping[str, Any], source: str) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        found = error.errors()
        worded = (_worded(model, fault) + _odd_in(fault) for fault in found[:_MOST_FAULTS])
        faults = list(dict.fromkeys(map(_shortened, worded)))
        if len(found) > _MOST_FAULTS:
            faults.append(f"and {len(found) - _MOST_FAULTS:,} more faults.")
        raise PlanError("\n".join(f"{source}: {fault}" for fault in faults)) from None
    except PlanError as error:
        raise PlanError(f"{source}: {error}") from None


def _odd_in(fault: ErrorDetails) -> str:
    """A sentence on a character in the faulty key or text that only looks like a plain one."""
    typed = fault["loc"][-1] if fault["type"] == "extra_forbidden" else fault["input"]
    if fault["type"] == "union_tag_invalid":
        typed = fault["ctx"]["tag"]
    odd = odd_character(typed) if isinstance(typed, str) else None
    return f" It has {odd}" if odd else ""


def _worded(model: type[BaseModel], fault: ErrorDetails) -> str:
    path, table = _located(model, fault["loc"])
    key, context = ".".join(path), fault.get("ctx", {})
    if fault["loc"][:1] == ("override",):  # The watcher logs this, and it may be anybody's data.
        fault = {**fault, "input": "…"}
    match fault["type"]:
        case "extra_forbidden":
            known = list(table.model_fields)
            hint = suggestion(path[-1], known) or f" The keys here are {', '.join(known)}."
            return f"{key} is not a known key.{hint}"
        case "union_tag_not_found":
            return f"{key}.method is missing. Add it."
        case "union_tag_invalid":
            hint = suggestion(context["tag"], context["expected_tags"].split("'")[1::2])
            return f"{key}.method must be one of {context['expected_tags']}.{hint}"
        case "missing":
            return f"{key} is missing. Add it."
        case "value_error":
            sentence = f"{key} {context['error']}".strip()
            return sentence if sentence.endswith((".", "?")) else f"{sentence}."
        case "literal_error":
            choices = context["expected"].split("'")[1::2]
            hint = suggestion(str(fault["input"]), choices)
            return f"{key} is {fault['input']!r}, but must be {context['expected']}.{hint}"
        case "tuple_type":
            return f"{key} is {fault['input']!r}, but must be a list in square brackets."
        case "model_type" | "dict_type" | "model_attributes_type":
            return f"{key} is {fault['input']!r}, but must be a table, as in [{key}]."
    demand = fault["msg"].removeprefix("Input ").replace("Tuple ", "").replace("String ", "")
    return f"{key} is {fault['input']!r}, but {demand.replace(' after validation', '')}."


def _located(
    model: type[BaseModel], place: tuple[int | str, ...]
) -> tuple[list[str], type[BaseModel]]:
    """The keys that lead to a fault, and the model of the table that holds the last."""
    path: list[str] = []
    choices = [model]
    for part in place:
        if isinstance(part, int):
            path[-1] += f"[{part + 1}]" * (len(choices) > 1 or path == ["override"])
        elif len(choices) > 1:  # pydantic puts the method's name after "analysis".
            choices = [c for c in choices if part in get_args(c.model_fields["method"].annotation)]
        elif not _UNION_BRANCH.match(part):
            path.append(part)
            model = choices[0] if choices else model
            field = model.model_fields.get(part)
            choices = list(_models(field.annotation)) if field else []
    if place[:1] == (FURTHER,):
        path[0] = "".join(["analysis", *(f"[{k + 2}]" for k in place[1:2] if isinstance(k, int))])
    return path, model


def _models(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)
