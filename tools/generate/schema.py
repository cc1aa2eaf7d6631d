"""JSON schemas of pydantic models."""

from typing import Any

from pydantic import BaseModel

Schema = dict[str, Any]


def schema_of(model: type[BaseModel]) -> Schema:
    """The model's schema with every reference written out in place, and without titles."""
    root = model.model_json_schema()
    definitions = root.pop("$defs", {})

    def expand(schema: Schema) -> Schema:
        if "$ref" in schema:
            schema = definitions[schema["$ref"].rpartition("/")[2]] | schema
        result = {key: value for key, value in schema.items() if key not in ("$ref", "title", "discriminator")}
        for key, value in result.items():
            if key in ("properties", "patternProperties"):
                result[key] = {name: expand(part) for name, part in value.items()}
            elif key in ("anyOf", "oneOf", "prefixItems"):
                result[key] = [expand(part) for part in value]
            elif key in ("items", "additionalProperties") and isinstance(value, dict):
                result[key] = expand(value)
        return result

    return expand(root)


def without_null(schema: Schema) -> Schema:
    """The schema of `X`, given that of `X | None`."""
    options = [option for option in schema.get("anyOf", ()) if option != {"type": "null"}]
    if len(options) != 1:
        return schema
    return dict(options[0]) | {key: value for key, value in schema.items() if key != "anyOf"}
