"""Amounts of resources in planner units. These are whole numbers, so taking room and giving it back is exact."""

from collections.abc import Sequence

import numpy as np

from lowtide.model.series import Floats, Series
from lowtide.model.snapshot import Region
from lowtide.model.units import GIB, is_extended

PODS = "pods"
UNLIMITED = 1e30
"""Stands for infinity where that will not do: in a Series, or multiplied by 0."""

_NO_ROOM, _ANY_ROOM = Series.constant(0), Series.constant(UNLIMITED)


def scale(resource: str) -> float:
    """Planner units per base unit: bytes of memory, and thousandths of the rest, as in Kubernetes."""
    return 1.0 if resource.endswith("memory") else 1000.0


def scaled_need(amounts: Floats, resources: Sequence[str]) -> Floats:
    """(..., K) requests in planner units, rounded up."""
    # Rounding first keeps 0.1 + 0.2 cores from becoming 301 millicores.
    return np.ceil((amounts * [scale(name) for name in resources]).round(6))


def scaled_room(amounts: Floats, resources: Sequence[str]) -> Floats:
    """(..., K) room in planner units, rounded down, from 0 to UNLIMITED."""
    return np.floor(np.minimum(np.maximum(amounts * [scale(name) for name in resources], 0), UNLIMITED) + 1e-6)


def in_words(amount: float, resource: str) -> str:
    """An amount in planner units, as a user would write it."""
    return f"{amount / GIB:g}Gi" if resource.endswith("memory") else f"{amount / scale(resource):g}"


def unstated(resource: str) -> float:
    """What a node has of a resource that it does not list."""
    return 0.0 if is_extended(resource) else UNLIMITED


def room_for(region: Region, resource: str) -> Series:
    """A region's room for a resource, in base units."""
    return region.room.get(resource) or (_NO_ROOM if is_extended(resource) else _ANY_ROOM)
