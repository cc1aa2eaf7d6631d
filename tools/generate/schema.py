"""JSON schemas of pydantic models."""

from collections.abc import Callable
from typing import Any, get_args

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from lowtide.model.fields import Quantity, Span

Schema = dict[str, Any]

_FORMATS = {get_args(Span)[1].func: {"format": "span"}, get_args(Quantity)[1].func: {"format": "quantity"}}


class _WithFormats(GenerateJsonSchema):
    """Gives spans and quantities a `format`. They are told apart by the function that parses them."""

    def generate_inner(self, schema: Any) -> Schema:
        inner = schema
        while inner["type"] == "function-after":  # a bound, as on a PositiveSpan
            inner = inner["schema"]
        parser = inner.get("function", {}).get("function")
        return super().generate_inner(schema) | _FORMATS.get(parser, {})


def schema_of(model: type[BaseModel]) -> Schema:
    """The model's schema with every reference written out in place, and without titles."""
    root = model.model_json_schema(schema_generator=_WithFormats)
    definitions = root.pop("$defs", {})

    def expand(schema: Schema) -> Schema:
        if "$ref" in schema:
            schema = definitions[schema["$ref"].rpartition("/")[2]] | schema
        return {key: value for key, value in schema.items() if key not in ("$ref", "title")}

    return rewrite(root, expand)


def rewrite(schema: Schema, change: Callable[[Schema], Schema]) -> Schema:
    """The schema with `change` applied to it, and then to each of its parts."""
    result = dict(change(schema))
    for key, value in result.items():
        if key == "properties":
            result[key] = {name: rewrite(part, change) for name, part in value.items()}
        elif key in ("anyOf", "prefixItems"):
            result[key] = [rewrite(part, change) for part in value]
        elif key in ("items", "additionalProperties") and isinstance(value, dict):
            result[key] = rewrite(value, change)
    return result


def without_null(schema: Schema) -> Schema:
    """The schema of `X`, given that of `X | None`."""
    options = [option for option in schema.get("anyOf", ()) if option != {"type": "null"}]
    if len(options) != 1:
        return schema
    return dict(options[0]) | {key: value for key, value in schema.items() if key != "anyOf"}
