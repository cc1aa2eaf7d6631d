"""Telling lowtide's own pause of an object from a suspension by somebody else."""

from collections.abc import Sequence

from lowtide.model.errors import InputError
from lowtide.model.units import parse_time
from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json


def paused_at(obj: Json, field: Sequence[str]) -> float | None:
    """Since when lowtide has had a suspended object paused. None if the suspension is not lowtide's.

    The write that pauses also sets an annotation. That alone could be stale, since the owner may have resumed the
    object and suspended it again. Then the API server has recorded another manager for the `field` under `spec`.
    """
    metadata = obj["metadata"]
    if not (mark := metadata.get("annotations", {}).get(names.PAUSED_ANNOTATION)):
        return None
    managers = {entry.get("manager") for entry in metadata.get("managedFields", ()) if _manages(entry, field)}
    if managers and names.FIELD_MANAGER not in managers:
        return None
    try:
        return parse_time(mark)
    except InputError:
        return None


def _manages(entry: Json, field: Sequence[str]) -> bool:
    fields, (*parents, last) = entry.get("fieldsV1", {}), ("spec", *field)
    for key in parents:
        fields = fields.get(f"f:{key}", {})
    return f"f:{last}" in fields
