"""The plan's JSON Schema, with which editors complete and check a plan."""

import json

from interlook.schemas.plan.plan_file import Plan


def plan_schema() -> str:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | Plan.model_json_schema()
    return json.dumps(schema, indent=2, ensure_ascii=False)


if __name__ == "__main__":
    print(plan_schema())
