"""JSON merge patches (RFC 7386), and paths into objects."""

from typing import Any

from lowtide_operator.api.kinds import Json


def value_at(obj: Any, *path: str) -> Any:
    """What lies at the path, or None."""
    for key in path:
        obj = obj.get(key) if isinstance(obj, dict) else None
    return obj


def setting(value: Any, *path: str) -> Json:
    """The patch that puts the value at the path."""
    return {path[0]: setting(value, *path[1:]) if path[1:] else value}


def merged(obj: Json, patch: Json) -> Json:
    """A copy of the object, patched."""
    result = dict(obj)
    for key, value in patch.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, dict):
            result[key] = merged(old if isinstance(old := obj.get(key), dict) else {}, value)
        else:
            result[key] = value
    return result


def difference(old: Json, new: Json) -> Json:
    """The patch that makes the new object of the old."""
    patch: Json = dict.fromkeys(old.keys() - new.keys())
    for key, value in new.items():
        if value != (was := old.get(key)):
            patch[key] = difference(was, value) if isinstance(was, dict) and isinstance(value, dict) else value
    return patch
