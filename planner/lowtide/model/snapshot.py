"""Everything that one planning decision may know."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lowtide.model.basis import Basis
from lowtide.model.config import Config
from lowtide.model.series import Series
from lowtide.model.task import Task, TaskKey
from lowtide.model.units import Resources


@dataclass(frozen=True)
class Pool:
    """Nodes of one region whose labels and taints admit the same pods.

    Attributes:
        name: Unique among all regions' pools.
        nodes: What each node has left for lowtide's work, its running work not taken off. `pods` is its limit on
            pods. A resource left out is unlimited, unless it is an extended one. Room that an autoscaler may add, in
            nodes of unknown size, is one large node.
        assumed: Whether nothing shows that these nodes can be had. Only a pending pod would tell.
    """

    name: str
    nodes: tuple[Resources, ...]
    assumed: bool = False


@dataclass(frozen=True)
class Quota:
    """A limit on what the tasks that name it hold at once, in some regions together.

    Attributes:
        name: Unique among the quotas.
        room: What is left for lowtide's work, its running work not taken off. A resource left out is unlimited.
        regions: Where it counts. None for everywhere.
    """

    name: str
    room: Resources
    regions: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class Region:
    """A region as forecast.

    Attributes:
        name: Its name.
        intensity: Actual where known, then forecast. It should reach back to the oldest submission.
        room: Capacity less inflexible load, by resource; lowtide's own running work is not taken off. A resource
            left out is unlimited, unless it is an extended one, of which there is then none.
        pue: Facility energy per unit of IT energy.
        elastic: Whether work may queue in it, as it may in a cluster. A task then starts by its last safe start,
            whatever room, pools and quotas say, since they may be wrong and an autoscaler may act.
        pools: Its nodes. If there are none, `room` is its only limit.
        boot: How long a new node might take to come. An elastic region takes a task that has no room in time this
            much before its last safe start, but by no more than a third of the time from its submission to then.
        basis: How its intensity is known. A move to a region on another basis has to gain more than the two could
            differ by.
        price: What a MWh costs, if that is known: published, then forecast. It may be negative.
        currency: That of `price`, and the same in every region that has one.
    """

    name: str
    intensity: Series
    room: Mapping[str, Series] = field(default_factory=dict)
    pue: float = 1.0
    elastic: bool = False
    pools: Sequence[Pool] = ()
    boot: float = 0.0
    basis: Basis = field(default_factory=Basis)
    price: Series | None = None
    currency: str = ""


class Running(NamedTuple):
    """A task that has started and not ended. It may have outrun its declared duration.

    After a pause, `task` is from `Task.rest`, and `start` is when it resumed.
    """

    task: Task
    region: str
    start: float


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The planner's whole input.

    Attributes:
        now: The present. Nothing starts before it.
        config: Slots, margin, links, objective and watts. Its `regions` are not read.
        regions: Every region that a task names. One that must get no new work is left out of the tasks' `regions`.
        tasks: Those that wait. One that is paused is given as its `Task.rest`.
        running: Fixed load.
        promised: The region and start that each task was last told, for callers that keep no Plan to pass to `replan`.
            They change only for a real gain.
        arrivals: The tasks submitted in the last week, whatever became of them, oldest first. The planner learns from
            them how much room to keep for work still to come.
        quotas: The teams' own limits.
    """

    now: float
    config: Config
    regions: Sequence[Region]
    tasks: Sequence[Task]
    running: Sequence[Running] = ()
    promised: Mapping[TaskKey, tuple[str, float]] = field(default_factory=dict)
    arrivals: Sequence[Task] = ()
    quotas: Sequence[Quota] = ()

    @property
    def start(self) -> float:
        """The start of the current slot."""
        return self.now // self.config.slot * self.config.slot
