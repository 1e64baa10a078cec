"""The plan's JSON Schema, with which editors complete and check a plan."""

import json

from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.plan.primaries import FURTHER


def plan_schema() -> str:
    schema = Plan.model_json_schema()
    keys = schema["properties"]
    further = keys.pop(FURTHER)["items"]
    keys["analysis"] = {"anyOf": [keys["analysis"], {"type": "array", "items": further}]}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json.dumps(dialect | schema, indent=2, ensure_ascii=False)


if __name__ == "__main__":
    print(plan_schema())
