"""lowtide's policy, and the three that it is compared with."""

from collections.abc import Callable

from lowtide.replay.clock import Policy
from lowtide.replay.policies.greenest import GreenestWindow
from lowtide.replay.policies.immediate import Immediate
from lowtide.replay.policies.planned import Planned
from lowtide.replay.policies.sequential import Sequential

POLICIES: dict[str, Callable[[], Policy]] = {
    "lowtide": Planned,
    "immediate": Immediate,
    "greenest-window": GreenestWindow,
    "sequential": Sequential,
}
