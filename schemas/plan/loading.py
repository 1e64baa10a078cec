"""Parse a plan, and word its faults for the person who wrote it."""

import codecs
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from interlook.errors import PlanError, suggestion
from interlook.schemas.plan.plan_file import Outline, Plan

Model = TypeVar("Model", bound=BaseModel)
# pydantic names the branch of a union that it tried, as in dict[str,str].
_UNION_BRANCH = re.compile(r"(?:constrained-str|literal\[|dict\[|function-)")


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
    document = _document(content, source)
    if "analysis" in document:
        return validated(Plan, document, source)
    unused = Plan.model_fields.keys() - Outline.model_fields.keys()
    tables = {key: value for key, value in document.items() if key not in unused}
    return validated(Outline, tables, source)


def _document(content: bytes, source: str) -> dict[str, Any]:
    try:
        # Notepad marks what it saves, and its "Unicode" is UTF-16.
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        document = tomllib.loads(content.decode("utf-16" if is_wide else "utf-8-sig"))
    except UnicodeDecodeError:
        raise PlanError(f"{source}: the plan is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise PlanError(f"{source}: not valid TOML: {error}. Correct that line.") from None
    if isinstance(version := document.get("format"), int) and version > 1:
        raise PlanError(f"{source}: format {version} needs a newer Interlook. Upgrade it.")
    return document


def validated(model: type[Model], values: Mapping[str, Any], source: str) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = dict.fromkeys(_worded(model, fault) for fault in error.errors())
        raise PlanError("\n".join(f"{source}: {fault}" for fault in faults)) from None
    except PlanError as error:
        raise PlanError(f"{source}: {error}") from None


def _worded(model: type[BaseModel], fault: ErrorDetails) -> str:
    path, table = _located(model, fault["loc"])
    key, context = ".".join(path), fault.get("ctx", {})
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
            path[-1] += f"[{part + 1}]" * (len(choices) > 1)
        elif len(choices) > 1:  # pydantic puts the method's name after "analysis".
            choices = [c for c in choices if part in get_args(c.model_fields["method"].annotation)]
        elif not _UNION_BRANCH.match(part):
            path.append(part)
            model = choices[0] if choices else model
            field = model.model_fields.get(part)
            choices = list(_models(field.annotation)) if field else []
    return path, model


def _models(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)
