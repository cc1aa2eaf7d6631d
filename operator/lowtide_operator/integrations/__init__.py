"""The kinds of work that lowtide plans, behind the interface in `base`. docs/kinds.md says how to add one."""

from collections.abc import Mapping

from lowtide_operator.api.kinds import Json
from lowtide_operator.integrations.base import Integration
from lowtide_operator.integrations.batchjob.integration import BatchJobIntegration
from lowtide_operator.integrations.job import JobIntegration
from lowtide_operator.integrations.jobset import JobSetIntegration
from lowtide_operator.integrations.kueue.integration import KueueIntegration
from lowtide_operator.integrations.pod import PodIntegration
from lowtide_operator.integrations.pytorchjob import PyTorchJobIntegration
from lowtide_operator.integrations.rayjob import RayJobIntegration
from lowtide_operator.integrations.spark import SparkIntegration
from lowtide_operator.integrations.trainjob import TrainJobIntegration
from lowtide_operator.integrations.workflow import WorkflowIntegration
from lowtide_operator.state.workload import Workload

_ALL = (
    BatchJobIntegration,
    JobIntegration,
    PodIntegration,
    JobSetIntegration,
    RayJobIntegration,
    TrainJobIntegration,
    PyTorchJobIntegration,
    SparkIntegration,
    WorkflowIntegration,
    KueueIntegration,
)
INTEGRATIONS: Mapping[str, type[Integration]] = {one.kind.name: one for one in _ALL}
"""By the name of the kind."""
SWITCHES = tuple(one.switch for one in INTEGRATIONS.values() if one.switch)
"""Of the kinds that can be switched off."""


def workload_of(obj: Json) -> Workload:
    """From an object of any of those kinds, as the API server sends it."""
    return INTEGRATIONS[obj["kind"]].read(obj)
