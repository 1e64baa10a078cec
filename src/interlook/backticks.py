"""Column names in a plan's expressions and formulas, where backticks may hold any name.

Python would refuse some names and respell others (µ, ², lambda), so its parser never sees one.
"""

import ast
import re
from collections.abc import Iterable

# Within backticks, two of them stand for one.
QUOTED_NAME = r"`[^`](?:[^`]|``)*`"
TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_WORD = r"(?<![\w.])[^\W\d]\w*"
# Neither a function's name nor an option's, as in bs(age, df=3).
_BARE_NAME = rf"{_WORD}(?!\w|\s*\(|\s*=[^=])"
_SYNTAX = frozenset({"and", "or", "not", "if", "else", "in", "is", "True", "False", "None"})


def unquoted(written: str) -> str:
    """The column's name, whether or not it is written in backticks."""
    if re.fullmatch(QUOTED_NAME, written):
        return written[1:-1].replace("``", "`")
    return written


def as_in_a_plan(name: str) -> str:
    """The column's name, in backticks if it needs them."""
    is_bare = re.fullmatch(_WORD, name) and name not in _SYNTAX
    return name if is_bare else f"`{name.replace('`', '``')}`"


def has_empty_backticks(text: str) -> bool:
    found = re.findall(rf"{QUOTED_NAME}|{TEXT}|``", text)
    return any(part[0] == "`" and not part[1:-1].strip() for part in found)


def parse_code(code: str) -> ast.expr:
    """Parse Python code in which each name is a column. A name's `id` is as it was written."""
    written: dict[str, str] = {}

    def stand_in(found: re.Match[str]) -> str:
        if not found["name"] or found[0] in _SYNTAX:
            return found[0]
        written[alias := f"column_{len(written)}_"] = found[0]
        return f" {alias} "

    plain = re.sub(rf"{TEXT}|(?P<name>{QUOTED_NAME}|{_BARE_NAME})", stand_in, code)
    tree = ast.parse(plain.strip(), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = written.get(node.id, node.id)
    return tree


def column_nodes(tree: ast.AST) -> list[ast.Name]:
    """The names in parsed code that stand for columns, and not for functions."""
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return [
        node for node in ast.walk(tree) if isinstance(node, ast.Name) and id(node) not in called
    ]


def with_underscores(name: str) -> str:
    """The identifier that formulaic makes of a name. Several names may have the same one."""
    identifier = re.sub(r"\W", "_", name)
    return f"_{identifier}" if identifier[:1].isdigit() else identifier


def are_confusable(names: Iterable[str]) -> bool:
    """Whether two of these names differ only in their signs, as `dose mg` and dose_mg do."""
    distinct = set(names)
    return len(set(map(with_underscores, distinct))) < len(distinct)


def sides_of(formula: str) -> tuple[str, str]:
    """What stands to the left and to the right of a formula's ~. Without one, all is left."""
    for found in re.finditer(rf"{QUOTED_NAME}|{TEXT}|~", formula):
        if found[0] == "~":
            return formula[: found.start()].strip(), formula[found.end() :].strip()
    return formula.strip(), ""
