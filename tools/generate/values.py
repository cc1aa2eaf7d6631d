"""The chart's values schema. Defaults and comments are in values.yaml; `config` is the config model itself."""

import json
from typing import Any, Literal

from pydantic import Field

from lowtide.model.config import Config
from lowtide.model.fields import Section
from lowtide.model.units import NUMBER_PATTERN, SPAN_PATTERN
from lowtide_operator.integrations import SWITCHES
from tools.generate.schema import Schema, rewrite, schema_of

Labels = dict[str, str]
Kubernetes = dict[str, Any]  # a part of a Kubernetes object, which the API server checks

FORMATS: dict[str, Schema] = {
    "span": {"type": ["string", "integer"], "pattern": f"(?i)^{SPAN_PATTERN}$", "minimum": 0, "maximum": 0},
    "quantity": {"pattern": rf"^\+?{NUMBER_PATTERN}([eE][+-]?[0-9]+|[numkMGTPE]|[KMGTPE]i)?$", "minimum": 0},
}


class Switch(Section):
    enabled: bool


class Image(Section):
    repository: str = Field(min_length=1)
    tag: str
    digest: str = Field(pattern=r"^(sha256:[0-9a-f]{64})?$")
    pull_policy: Literal["Always", "IfNotPresent", "Never"]


class SecretKey(Section):
    secret: str
    key: str


class Admission(Section):
    validate_annotations: bool
    require_job_access: bool
    protect_status: bool = True
    suspend_managed_jobs: bool


class Labelled(Switch):
    labels: Labels


class ServiceMonitor(Labelled):
    interval: str


class Dashboard(Labelled):
    namespace: str
    annotations: Labels


class NetworkPolicy(Switch):
    metrics_from: list[Kubernetes]
    egress: list[Kubernetes]


class Values(Section):
    """The values of lowtide's chart."""

    config: Config
    dry_run: bool
    kinds: dict[str, bool] | None = Field(None, json_schema_extra={"propertyNames": {"enum": [*SWITCHES]}})
    image: Image
    image_pull_secrets: list[Kubernetes]
    feed_keys: dict[str, SecretKey]
    csv_config_maps: list[str]
    replicas: int = Field(ge=0)
    pod_disruption_budget: Switch
    resources: Kubernetes
    admission: Admission
    watchdog: Switch | None = None  # `helm upgrade --reuse-values` leaves out what an older chart did not have
    cleanup: Switch
    metrics_host: str
    service_monitor: ServiceMonitor
    prometheus_rule: Labelled
    dashboard: Dashboard
    network_policy: NetworkPolicy
    run_as_user: int | None = Field(None, gt=0)
    run_as_group: int | None = Field(None, gt=0)
    priority_class_name: str
    node_selector: Labels
    tolerations: list[Kubernetes]
    affinity: Kubernetes
    pod_annotations: Labels
    pod_labels: Labels
    extra_env: list[Kubernetes]
    extra_volumes: list[Kubernetes]
    extra_volume_mounts: list[Kubernetes]
    parent_values: Kubernetes | None = Field(None, alias="global")  # Helm adds these when lowtide is a subchart


def render() -> str:
    """values.schema.json."""
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **rewrite(schema_of(Values), _checked)}
    return json.dumps(schema, indent=2) + "\n"


def _checked(schema: Schema) -> Schema:
    """Formats become patterns, which Helm enforces. It has no use for defaults."""
    rest = {key: value for key, value in schema.items() if key not in ("default", "format")}
    return rest | FORMATS.get(schema.get("format", ""), {})
