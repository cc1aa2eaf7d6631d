"""Other kinds of work in a cluster: their real CRDs, and the real controllers of Kueue, JobSet and KubeRay."""

import json
import shutil
from base64 import b64encode
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import yaml

from tests.cluster import workload_tools
from tests.cluster.api import ApiError, Object
from tests.cluster.cluster import Cluster
from tests.cluster.processes import Process, free_ports, wait_for

PROJECTS = {
    "Workload": "kueue",
    "JobSet": "jobset",
    "RayJob": "ray",
    "RayCluster": "ray",
    "RayService": "ray",
    "TrainJob": "trainer",
    "PyTorchJob": "training",
    "SparkApplication": "spark",
}
"""By kind. Argo's Workflow is not here: it gets a CRD without a schema."""
FRAMEWORKS = "batch/job", "jobset.x-k8s.io/jobset", "pod"
"""What Kueue manages, unless a test says otherwise."""

_WEBHOOKS = "manifests.yaml"
_JOBSET_PODS = {"matchExpressions": [{"key": "jobset.sigs.k8s.io/jobset-name", "operator": "Exists"}]}
_WORKFLOW = {
    "apiVersion": "apiextensions.k8s.io/v1",
    "kind": "CustomResourceDefinition",
    "metadata": {"name": "workflows.argoproj.io"},
    "spec": {
        "group": "argoproj.io",
        "names": {"kind": "Workflow", "plural": "workflows", "shortNames": ["wf"]},
        "scope": "Namespaced",
        "versions": [  # like Argo's own, it has no status subresource
            {
                "name": "v1alpha1",
                "served": True,
                "storage": True,
                "schema": {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}},
            }
        ],
    },
}


def install_crds(cluster: Cluster, *kinds: str) -> None:
    """Serve those kinds, and those that go with them, such as Kueue's queues. One that is served is left as it is."""
    for kind in kinds:
        if not _serves(cluster, kind):
            crds = _crds(kind)
            for crd in crds:
                cluster.api.apply(crd)
            served = [crd["spec"]["names"]["kind"] for crd in crds]
            wait_for(lambda served=served: all(_serves(cluster, one) for one in served), f"the API of {kind}")


def remove_crds(cluster: Cluster, *kinds: str) -> None:
    """Undo `install_crds`, with all the objects. None may have a finalizer that no controller removes."""
    names = [crd["metadata"]["name"] for kind in kinds for crd in _crds(kind)]
    cluster.kubectl("delete", "crd", "--ignore-not-found", *names)


@contextmanager
def run_kueue(cluster: Cluster, frameworks: Sequence[str] = FRAMEWORKS, **settings: object) -> Iterator["Controller"]:
    """With those fields in its Configuration. It manages a kind only once that kind's CRD is served."""
    config = {
        "apiVersion": "config.kueue.x-k8s.io/v1beta2",
        "featureGates": {"VisibilityOnDemand": False},
        "clientConnection": {"qps": 500, "burst": 500},
        "integrations": {"frameworks": list(frameworks)},
        **settings,
    }
    with _with_webhooks(cluster, "Workload", config) as controller:
        yield controller


@contextmanager
def run_jobset(cluster: Cluster) -> Iterator["Controller"]:
    with _with_webhooks(cluster, "JobSet", {"apiVersion": "config.jobset.x-k8s.io/v1alpha1"}) as controller:
        yield controller


@contextmanager
def run_kuberay(cluster: Cluster) -> Iterator["Controller"]:
    """It has no webhook for RayJobs. No Ray runs on simulated nodes, so a RayJob gets its pods but no result."""
    install_crds(cluster, "RayJob", "RayCluster", "RayService")
    (health,) = free_ports(1)
    flags = "--enable-leader-election=false", "--metrics-addr=0", f"--health-probe-bind-address=127.0.0.1:{health}"
    with Controller(cluster, "ray", health, *flags) as controller:
        yield controller.wait_ready()


class Controller(Process):
    """One project's controller, as the cluster's admin. After `kill` and `start`, call `wait_ready`."""

    def __init__(self, cluster: Cluster, project: str, health_port: int, *flags: str) -> None:
        self._health = f"http://127.0.0.1:{health_port}/readyz"
        command = [workload_tools.controller(project), f"--kubeconfig={cluster.kubeconfig}", *flags]
        super().__init__(command, cluster.folder / f"{project}.log")

    def wait_ready(self) -> "Controller":
        self.wait_for(self._ready, self.log_file.stem)
        return self

    def _ready(self) -> bool:
        with suppress(httpx.TransportError):
            return httpx.get(self._health, timeout=30, trust_env=False).is_success
        return False


@contextmanager
def _with_webhooks(cluster: Cluster, kind: str, config: Object) -> Iterator[Controller]:
    """The webhooks are served with the API server's own certificate, which is good for loopback."""
    install_crds(cluster, kind)
    project, (port, health) = PROJECTS[kind], free_ports(2)
    folder = cluster.folder / project
    folder.mkdir(exist_ok=True)
    shutil.copyfile(cluster.authority, folder / "tls.crt")
    shutil.copyfile(cluster.authority.with_suffix(".key"), folder / "tls.key")
    common = {
        "kind": "Configuration",
        "internalCertManagement": {"enable": False},
        "leaderElection": {"leaderElect": False},
        "webhook": {"host": "127.0.0.1", "port": port, "certDir": str(folder)},
        "health": {"healthProbeBindAddress": f"127.0.0.1:{health}"},
        "metrics": {"bindAddress": "0"},
    }
    (folder / "config.yaml").write_text(json.dumps(common | config))
    with Controller(cluster, project, health, f"--config={folder / 'config.yaml'}") as controller:
        controller.wait_ready()
        webhooks = [cluster.api.apply(one) for one in _webhooks(project, port, cluster.authority)]
        try:
            yield controller
        finally:
            cluster.recover()
            for one in webhooks:
                cluster.api.delete(one["kind"], one["metadata"]["name"])


def _webhooks(project: str, port: int, authority: Path) -> list[Object]:
    """Pointed at loopback, and with the selectors that the project's own installation adds."""
    configurations = _read(workload_tools.manifests(project) / _WEBHOOKS)
    for configuration in configurations:
        configuration["metadata"] = {"name": project}
        for hook in configuration["webhooks"]:
            url = f"https://127.0.0.1:{port}{hook['clientConfig']['service']['path']}"
            hook["clientConfig"] = {"url": url, "caBundle": b64encode(authority.read_bytes()).decode()}
            if project == "jobset" and hook["rules"][0]["resources"] == ["pods"]:
                hook["objectSelector"] = _JOBSET_PODS
    return configurations


def _crds(kind: str) -> list[Object]:
    if kind == "Workflow":
        return [_WORKFLOW]
    if kind == "CronWorkflow":
        spec = _WORKFLOW["spec"] | {"names": {"kind": kind, "plural": "cronworkflows"}}
        return [_WORKFLOW | {"metadata": {"name": "cronworkflows.argoproj.io"}, "spec": spec}]
    pattern = f"*_{kind.lower()}s.yaml" if PROJECTS[kind] == "ray" else "*.yaml"  # each of Ray's takes seconds
    files = sorted(workload_tools.manifests(PROJECTS[kind]).glob(pattern))
    return [crd for file in files if file.name != _WEBHOOKS for crd in _read(file)]


def _read(file: Path) -> list[Object]:
    """libyaml is used where it is there, since some CRDs take megabytes."""
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    # Kubernetes 1.30 refuses a rule of JobSet's, in which a reserved word of CEL is not escaped.
    text = file.read_text().replace("(t.metadata.namespace)", "(t.metadata.__namespace__)")
    return [document for document in yaml.load_all(text, loader) if document]


def _serves(cluster: Cluster, kind: str) -> bool:
    with suppress(KeyError, ApiError):
        cluster.api.all(kind)
        return True
    return False
