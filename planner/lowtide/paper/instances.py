"""The experiments' fleet and loads. The paper gives no volumes, capacities or prices, so these are lowtide's."""

from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lowtide.formats.carbon import read_carbon
from lowtide.model.errors import InputError, suggest
from lowtide.model.series import Floats
from lowtide.model.units import HOUR
from lowtide.paper.model import Instance, Outcome

START = datetime(2023, 2, 22, 10, tzinfo=UTC)
SLOTS = 5
SLOT_HOURS = 5
GRAMS = 100
"""The g/kWh in one unit of ρ. The model weighs peak at 1, and at this scale it matters beside carbon."""

LOADS = {"large": (9, 0), "small": (0, 48), "mixed": (4, 32)}
"""The number of large and of small jobs in each load."""

_SITE_CAPACITY = 10.0
_UTILISATION = 0.35


class Site(NamedTuple):
    """A Google Cloud region, with its grid's mean g/kWh in February 2023 at each slot's hour of the day.

    The means are computed from Electricity Maps' hourly life-cycle data (ODbL 1.0).
    """

    name: str
    zone: str
    latitude: float
    longitude: float
    typical: tuple[int, ...]


SITES = (
    Site("Los Angeles", "US-CAL-CISO", 34.1, -118.2, (340, 293, 200, 314, 332)),
    Site("Dallas", "US-TEX-ERCO", 32.8, -96.8, (325, 328, 291, 360, 309)),
    Site("Virginia", "US-MIDA-PJM", 39.0, -77.5, (383, 387, 382, 394, 379)),
    Site("Toronto", "CA-ON", 43.7, -79.4, (37, 54, 56, 64, 34)),
    Site("São Paulo", "BR-CS", -23.6, -46.6, (58, 58, 54, 53, 58)),
    Site("Santiago", "CL-SEN", -33.4, -70.7, (407, 195, 198, 379, 415)),
    Site("London", "GB", 51.5, -0.1, (193, 206, 244, 184, 209)),
    Site("Frankfurt", "DE", 50.1, 8.7, (410, 483, 493, 468, 486)),
    Site("Hamina", "FI", 60.6, 27.2, (129, 127, 120, 124, 131)),
    Site("Mumbai", "IN-WE", 19.1, 72.9, (744, 751, 758, 761, 750)),
    Site("Singapore", "SG", 1.4, 103.8, (495, 496, 497, 487, 478)),
    Site("Tokyo", "JP-TK", 35.7, 139.7, (598, 597, 597, 431, 514)),
)
_RING = ("Los Angeles", "Dallas", "Virginia", "London", "Frankfurt", "Mumbai", "Singapore", "Tokyo", "Los Angeles")
_SPURS = (
    ("Virginia", "Toronto"),
    ("Frankfurt", "Hamina"),
    ("Virginia", "São Paulo"),
    ("São Paulo", "Santiago"),
    ("Santiago", "Los Angeles"),
)


def read_intensity(folder: Path) -> Floats:
    """(12, 5) g/kWh at the start of each slot, from Electricity Maps exports named like `DE_2023_hourly.csv`."""
    paths = [folder / f"{site.zone}_2023_hourly.csv" for site in SITES]
    if missing := [path.name for path in paths if not path.is_file()]:
        raise InputError(f"{folder}: lacks {', '.join(missing)}; add Electricity Maps' hourly export for each")
    return np.array([_sample(path) for path in paths])


def fleet(load: str = "mixed", *, seed: int = 0, intensity: Floats | None = None) -> Instance:
    """12 sites on 4 continents for 5 slots of 5 h, with jobs that fill 35% of the room.

    Args:
        load: `large`, `small` or `mixed`. A large job needs more than one site can give in a slot.
        seed: Draws the jobs' homes, volumes and priorities.
        intensity: (12, 5) g/kWh. By default, the sites' February means.
    """
    if load not in LOADS:
        raise InputError(f"load: unknown load {load!r}; {suggest(load, LOADS)}")
    rng = np.random.default_rng(seed)
    capacity = _room()
    large, small = LOADS[load]
    size = np.concatenate([rng.uniform(10, 14, large), rng.uniform(1, 3.5, small)])
    return Instance(
        home=rng.integers(len(SITES), size=len(size)),
        volume=size * _UTILISATION * capacity.sum() / size.sum(),
        priority=rng.uniform(1, 4, len(size)),
        intensity=(np.array([site.typical for site in SITES]) if intensity is None else intensity) / GRAMS,
        capacity=capacity,
        fibre=_fibre(),
    )


def small_case(seed: int, *, jobs: int = 8, sites: int = 4, slots: int = 4) -> Instance:
    """A random instance on a ring of sites, small enough for `exact`. The jobs fill half of the room."""
    rng = np.random.default_rng(seed)
    capacity, size = rng.uniform(3, 8, (sites, slots)), rng.uniform(1, 4, jobs)
    fibre = np.full((sites, sites), np.inf)
    fibre[np.arange(sites), np.arange(1, sites + 1) % sites] = rng.uniform(0.05, 0.3, sites)
    return Instance(
        home=rng.integers(sites, size=jobs),
        volume=size * min(capacity.sum() / 2, capacity[:, 1:].sum()) / size.sum(),
        priority=rng.uniform(1, 4, jobs),
        intensity=rng.uniform(1, 6, (sites, 1)) * rng.uniform(0.6, 1.4, (sites, slots)),
        capacity=capacity,
        fibre=fibre,
    )


def grams_per_kwh(outcome: Outcome) -> float:
    """Carbon per unit of volume on `fleet`, in the grids' own unit."""
    return GRAMS * outcome.carbon / float(outcome.instance.volume.sum())


def _sample(path: Path) -> Floats:
    readings = read_carbon(path)
    times = START.timestamp() + SLOT_HOURS * HOUR * np.arange(SLOTS)
    values = readings.values[np.searchsorted(readings.times, times, "right") - 1]
    if len(unknown := times[(times < readings.times[0]) | (times >= readings.end) | np.isnan(values)]):
        when = datetime.fromtimestamp(unknown[0], UTC)
        raise InputError(f"{path}: no intensity for {when:%Y-%m-%d %H:%M} UTC; use an export that covers it")
    return values


def _room() -> Floats:
    """Capacity less an inflexible load that swings between 30% and 70% of it, highest at 15:00 solar time."""
    hour = START.hour + SLOT_HOURS * np.arange(SLOTS) + np.array([[site.longitude / 15] for site in SITES])
    return np.asarray(_SITE_CAPACITY * (0.5 - 0.2 * np.cos(2 * np.pi * (hour - 15) / 24)))


def _fibre() -> Floats:
    """A link costs 0.02, and as much again for each 1,000 km of great circle. A slot's wait costs 0.2."""
    latitude, longitude = np.radians([[site.latitude for site in SITES], [site.longitude for site in SITES]])
    points = np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    names = [site.name for site in SITES]
    fibre = np.full((len(SITES), len(SITES)), np.inf)
    for ends in (*pairwise(_RING), *_SPURS):
        a, b = map(names.index, ends)
        fibre[a, b] = 0.02 * (1 + 6.371 * np.arccos(points[a] @ points[b]))
    return fibre
