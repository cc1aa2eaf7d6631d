"""The clusters and regions that the operator has used, found from what it left in the API."""

from base64 import b64decode
from pathlib import Path

from lowtide.formats.config import parse_config
from lowtide.model.config import Config
from lowtide.model.errors import InputError
from lowtide_operator import names
from lowtide_operator.api import status_of
from lowtide_operator.decide.workload import LOCAL
from lowtide_operator.kube import kinds
from lowtide_operator.kube.client import ApiError, Client
from lowtide_operator.kube.connect import connect_remote
from lowtide_operator.kube.kinds import Json, Kind
from lowtide_operator.plugin.curves import curve_of
from lowtide_operator.plugin.uninstall.report import Report

_CHART_CONFIG = "lowtide-config"


class Fleet:
    """The local cluster and the others.

    Attributes:
        clients: Those that can be reached, by name.
        lost: Those that cannot, unless `force` has given up on them.
        config: The chart's, or the defaults.
        regions: Each known region's cluster.
    """

    def __init__(self, local: Client, namespace: str, report: Report, *, trusted: bool, force: bool) -> None:
        self.local = local
        self.clients = {LOCAL: local}
        self.lost: set[str] = set()
        self.config = _chart_config(local, namespace)
        self.regions = {region.name: region.kubeconfig_secret or LOCAL for region in self.config.regions}
        self._labelled: dict[tuple[str, str], bool] = {}
        curves = map(curve_of, listed(local, kinds.CURVE))
        self.regions |= {curve.spec.region: curve.status.cluster or LOCAL for curve in curves}
        used = {
            task.cluster for job in listed(local, kinds.BATCHJOB) for task in status_of(job).tasks if not task.ended
        }
        for name in sorted(filter(None, {*used, *self.regions.values()})):
            try:
                self.clients[name] = _remote(local, namespace, name, trusted=trusted)
            except (ApiError, InputError) as error:
                problem = str(error).replace("set operator.trustKubeconfigs", "pass --trust-kubeconfigs")
                if force:
                    report.leave(f"gave up on cluster {name}, whose quotas and finalizers stay: {problem}")
                else:
                    self.lost.add(name)
                    report.fail(f"cluster {name} cannot be used (--force gives up on it): {problem}")

    def pins(self, region: str) -> bool:
        """Whether pods need affinity to land in the region, which they do not where it is the whole of its cluster."""
        cluster = self.regions.get(region, LOCAL)
        shared = any(other != region and at == cluster for other, at in self.regions.items())
        selector = names.NODE_REGION_LABEL + ("" if cluster == LOCAL else f"={region}")
        if not shared and (cluster, selector) not in self._labelled:
            nodes = self.clients[cluster].request(
                "GET", kinds.NODE.path(), query={"labelSelector": selector, "limit": "1"}
            )
            self._labelled[cluster, selector] = bool(nodes["items"])
        return region != names.UNNAMED_REGION and (shared or self._labelled[cluster, selector])


def listed(client: Client, kind: Kind, **selectors: str) -> list[Json]:
    """Every such object, and none if its CRD has already gone."""
    try:
        return list(client.list(kind, **selectors))
    except ApiError as error:
        if error.code != 404:
            raise
        return []


def _chart_config(client: Client, namespace: str) -> Config:
    stored = (client.get(kinds.CONFIGMAP, namespace, _CHART_CONFIG) or {}).get("data", {})
    try:
        return parse_config(stored.get("config.yaml", ""), source=_CHART_CONFIG, folder=Path())
    except InputError:  # the operator refused it too, and the curves show what it used instead
        return Config()


def _remote(local: Client, namespace: str, name: str, *, trusted: bool) -> Client:
    stored = (local.get(kinds.SECRET, namespace, name) or {}).get("data", {})
    if names.KUBECONFIG_KEY not in stored:
        raise InputError(f"namespace {namespace} has no Secret {name} with the key `{names.KUBECONFIG_KEY}`")
    text = b64decode(stored[names.KUBECONFIG_KEY]).decode(errors="replace")
    client = Client(connect_remote(text, trusted=trusted))
    client.request("GET", kinds.JOB.path(), query={"limit": "1"})
    return client
