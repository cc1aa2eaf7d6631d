"""What the planner reads and writes.

Times are seconds since the Unix epoch, spans are seconds, and resources are in Kubernetes' base units: cores, bytes
and devices. Intensities are g/kWh.
"""

from lowtide.model.config import Config
from lowtide.model.errors import InputError
from lowtide.model.pausing import Pausing, Stretch
from lowtide.model.resolve import Resolver
from lowtide.model.schedule import Placement, Plan, Unplaced
from lowtide.model.series import Series
from lowtide.model.snapshot import Region, Running, Snapshot
from lowtide.model.task import Job, Task

__all__ = [
    "Config",
    "InputError",
    "Job",
    "Pausing",
    "Placement",
    "Plan",
    "Region",
    "Resolver",
    "Running",
    "Series",
    "Snapshot",
    "Stretch",
    "Task",
    "Unplaced",
]
