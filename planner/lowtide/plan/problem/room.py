"""Each region's room over time, with nothing of ours running."""

from collections.abc import Mapping, Sequence

import numpy as np

from lowtide.model.series import Floats, Series
from lowtide.model.snapshot import Snapshot
from lowtide.plan import tuning
from lowtide.plan.problem.amounts import UNLIMITED, room_for, scaled_room
from lowtide.plan.problem.fleet_profile import REGION_SPAN, FleetProfile
from lowtide.plan.problem.nodes import Nodes


def empty_room(snapshot: Snapshot, now: float, resources: Sequence[str], nodes: Mapping[int, Nodes]) -> FleetProfile:
    """In planner units, and infinite where it is unlimited. Times, like `now`, count from the current slot's start."""
    origin = snapshot.start
    until = origin + snapshot.config.horizon + tuning.ROOM_LOOKAHEAD
    times: list[float] = []
    amounts: list[list[float]] = []
    for index, region in enumerate(snapshot.regions):
        its_times, its_amounts = _steps([room_for(region, name) for name in resources], origin + now, until)
        times += [REGION_SPAN * index + (time - origin) for time in its_times]
        amounts += its_amounts
    on_axis, room = np.array(times), scaled_room(np.array(amounts).reshape(-1, len(resources)), resources)
    for index, its_nodes in nodes.items():
        # Prices are for a region's room alone, so it must not claim more than its pools have.
        steps = on_axis // REGION_SPAN == index
        room[steps] = np.minimum(room[steps], its_nodes.room.sum(axis=0)[:-1])
    return FleetProfile(len(snapshot.regions), now, on_axis, np.where(room > UNLIMITED / 10, np.inf, room).T)


def _steps(series: Sequence[Series], now: float, until: float) -> tuple[list[float], list[list[float]]]:
    """Now and each whole second from which some series has changed, with the values of all from then on."""
    changes = [one.times[slice(*one.times.searchsorted([now, until]))] for one in series if len(one.times) > 1]
    if not changes:
        return [now], [[one.values.item() for one in series]]
    times: Floats = np.unique(np.ceil(np.concatenate([[now], *changes])))
    return times.tolist(), np.array([one.at(times) for one in series]).T.tolist()
