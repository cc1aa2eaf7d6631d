"""The building blocks of lowtide's pydantic models."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator
from pydantic.alias_generators import to_camel

from lowtide.model.errors import InputError, suggest
from lowtide.model.units import parse_quantity, parse_span


def _span(value: object) -> float:
    return parse_span("0s" if value == 0 else str(value))


Span = Annotated[float, BeforeValidator(_span), WithJsonSchema({"type": "string"})]
PositiveSpan = Annotated[Span, Field(gt=0)]
Quantity = Annotated[float, BeforeValidator(parse_quantity), WithJsonSchema({"type": ["string", "number"]})]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Section(BaseModel):
    """A part of the config: camelCase keys, defaults written as a user would write them, and no unknown keys."""

    model_config = ConfigDict(alias_generator=to_camel, extra="forbid", frozen=True, validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in known:
                    raise InputError(f"unknown key {key!r}; {suggest(str(key), known)}")
        return given
