"""The kinds of work that lowtide plans, behind the interface in `base`. docs/architecture.md says how to add one."""

from collections.abc import Mapping

from lowtide_operator.api.kinds import Json
from lowtide_operator.integrations.base import Integration
from lowtide_operator.integrations.batchjob.integration import BatchJobIntegration
from lowtide_operator.integrations.job import JobIntegration
from lowtide_operator.integrations.pod import PodIntegration
from lowtide_operator.state.workload import Workload

INTEGRATIONS: Mapping[str, type[Integration]] = {
    one.kind.name: one for one in (BatchJobIntegration, JobIntegration, PodIntegration)
}
"""By the name of the kind."""
SWITCHES = tuple(one.switch for one in INTEGRATIONS.values() if one.switch)
"""Of the kinds that can be switched off."""


def workload_of(obj: Json) -> Workload:
    """From an object of any of those kinds, as the API server sends it."""
    return INTEGRATIONS[obj["kind"]].read(obj)
