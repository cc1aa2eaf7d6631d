"""A made-up fleet, for the demo."""

import numpy as np

from lowtide.model.config import Config
from lowtide.model.resolve import Resolver
from lowtide.model.task import Job, Task
from lowtide.model.units import DAY, GIB, GPU, HOUR, parse_time

DAYS = 3
START = parse_time("2025-06-02T00:00:00Z")
CONFIG = Config.model_validate(
    {
        "regions": [
            {"name": "europe-west3", "capacity": {"cpu": 384, "memory": "2Ti", GPU: 16}},
            {"name": "europe-west2", "capacity": {"cpu": 256, "memory": "1Ti", GPU: 8}},
            {"name": "europe-north1", "capacity": {"cpu": 96, "memory": "512Gi", GPU: 4}},
            {"name": "us-west2", "capacity": {"cpu": 320, "memory": "2Ti"}},
        ]
    }
)
_EUROPE = ("europe-west3", "europe-west2")
_TEAMS = (
    # team, jobs a day, priority, typical hours, CPUs, GPUs, homes, where else it may run
    ("analytics", 60, "normal", 1.5, (4, 8, 16, 32), 0, (*_EUROPE, "us-west2"), ""),
    ("research", 8, "low", 4.0, (8, 16), 2, _EUROPE, "europe-*"),
    ("media", 40, "low", 1.5, (8, 16, 32), 0, (*_EUROPE, "us-west2"), "*"),
    ("billing", 25, "high", 0.5, (2, 4, 8), 0, (*_EUROPE, "europe-north1"), ""),
)


def tasks() -> list[Task]:
    """Four teams' jobs, the same at every call."""
    rng, resolver, found = np.random.default_rng(0), Resolver(CONFIG), []
    for team, per_day, priority, hours, cpus, gpus, homes, regions in _TEAMS:
        for number in range(per_day * DAYS):
            cpu = float(rng.choice(cpus))
            job = Job(
                name=f"{team}-{number}",
                requests={"cpu": cpu, "memory": 4 * cpu * GIB, **({GPU: gpus} if gpus else {})},
                submit=START + round(rng.uniform(0, DAYS * DAY)),
                duration=60 * round(hours * HOUR * rng.lognormal(0, 0.5) / 60),
                team=team,
                priority=priority,
                home=str(rng.choice(homes)),
                regions=regions,
            )
            found += resolver.tasks(job)
    return found
