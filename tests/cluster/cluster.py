"""A real control plane on loopback, with KWOK in place of kubelets."""

import json
import os
import secrets
import subprocess
import sys
from base64 import b64encode
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

import httpx
import yaml

from tests.cluster import tools
from tests.cluster.api import Api, Object
from tests.cluster.objects import node
from tests.cluster.processes import Process, free_ports, wait_for

CHART = tools.ROOT / "helm/lowtide"
NAMESPACE = "lowtide"


class Cluster:
    """Runs inside a `with` block. Its data, logs and kubeconfigs are in `folder`, and `api` acts as its admin."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self._etcd_port, self._peer_port, self._port = free_ports(3)
        self.url = f"https://127.0.0.1:{self._port}"
        self.authority = folder / "apiserver.crt"
        self._token = secrets.token_hex(16)
        self._running = ExitStack()
        self._disturbed = False

    def __enter__(self) -> Self:
        try:
            self._start_etcd()
            self._start_apiserver()
            self._start_controllers()
        except BaseException:
            self._running.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def restart_apiserver(self) -> None:
        """Kill the API server and bring it back. For a longer outage, call `apiserver.kill()` some time before."""
        self.apiserver.kill()
        self.apiserver.start()
        self.apiserver.wait_for(self._ready, "the API server")
        self._disturbed = True

    def recover(self) -> None:
        """Undo an outage. The controllers back off for up to a minute after one, so they are started afresh."""
        self.apiserver.thaw()
        if self.apiserver.exit_code is not None:
            self.restart_apiserver()
        for controller in self._controllers if self._disturbed else ():
            controller.kill()
            controller.start()
        self._disturbed = False

    def add_nodes(
        self, region: str | None, count: int = 1, capacity: Mapping[str, object] | None = None, **options: Any
    ) -> list[Object]:
        """Ready nodes, by default of 32 CPUs and 128Gi each. With no region, they have no region label."""
        return [self.api.create(node(region, capacity, **options)) for _ in range(count)]

    def add_namespace(self, name: str, labels: Mapping[str, str] | None = None) -> str:
        """A namespace that is ready for pods."""
        self.api.apply({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name, "labels": labels or {}}})
        wait_for(lambda: self.api.get("ServiceAccount", "default", name), f"the namespace {name}")
        return name

    def install(self, values: Object | None = None) -> None:
        """Install or upgrade the chart. It gets no replicas, since the operator runs beside the cluster."""
        file = self.folder / "values.yaml"
        file.write_text(yaml.safe_dump({"replicas": 0, **(values or {})}))
        self.helm("upgrade", "--install", "lowtide", CHART, "-n", NAMESPACE, "--create-namespace", "-f", file)
        wait_for(lambda: [self.api.all("BatchJob"), self.api.all("CapacityCurve")], "lowtide's API")

    def token(self, account: str = "lowtide", namespace: str = NAMESPACE) -> str:
        """A new token of that ServiceAccount."""
        path = f"/api/v1/namespaces/{namespace}/serviceaccounts/{account}/token"
        return str(self.api.request("POST", path, json={"spec": {"expirationSeconds": 7 * 86400}})["status"]["token"])

    def api_for(self, account: str = "lowtide", namespace: str = NAMESPACE) -> Api:
        """A client with that ServiceAccount's rights."""
        api = Api(self.url, self.authority, self.token(account, namespace))
        self._running.callback(api.http.close)
        return api

    def kubeconfig_for(self, account: str = "lowtide", namespace: str = NAMESPACE) -> Path:
        """A kubeconfig with that ServiceAccount's rights. It names no file, so it can go into a Secret."""
        return self._write_kubeconfig(f"{namespace}-{account}", self.token(account, namespace))

    @property
    def env(self) -> dict[str, str]:
        """An environment in which kubectl, helm and lowtide's commands are on the PATH and reach this cluster."""
        path = [str(Path(sys.executable).parent), str(tools.clients()), os.environ["PATH"]]
        homes = {name: str(self.folder / "cache") for name in ("KUBECACHEDIR", "HELM_CACHE_HOME", "HELM_CONFIG_HOME")}
        return {**os.environ, **homes, "KUBECONFIG": str(self.kubeconfig), "PATH": os.pathsep.join(path)}

    def run(self, *command: str | Path, stdin: str = "") -> subprocess.CompletedProcess[str]:
        """Run a command from the checkout's root, as the cluster's admin, whatever it exits with."""
        return subprocess.run(
            command, input=stdin, env=self.env, cwd=tools.ROOT, capture_output=True, text=True, timeout=300
        )

    def kubectl(self, *arguments: str | Path, stdin: str = "") -> str:
        """What it prints. Raises if it fails."""
        return _output(self.run("kubectl", *arguments, stdin=stdin))

    def helm(self, *arguments: str | Path) -> str:
        """What it prints. Raises if it fails."""
        return _output(self.run("helm", *arguments))

    def _start_etcd(self) -> None:
        client, peer = f"http://127.0.0.1:{self._etcd_port}", f"http://127.0.0.1:{self._peer_port}"
        self._start(
            "etcd",
            f"--data-dir={self.folder / 'etcd'}",
            f"--listen-client-urls={client}",
            f"--advertise-client-urls={client}",
            f"--listen-peer-urls={peer}",
            f"--initial-advertise-peer-urls={peer}",
            f"--initial-cluster=default={peer}",
            "--unsafe-no-fsync",
        )

    def _start_apiserver(self) -> None:
        (self.folder / "tokens.csv").write_text(f"{self._token},admin,admin,system:masters\n")
        key = self.folder / "apiserver.key"  # it makes this for TLS before it needs a key to sign tokens with
        self.apiserver = self._start(
            "kube-apiserver",
            f"--etcd-servers=http://127.0.0.1:{self._etcd_port}",
            f"--cert-dir={self.folder}",
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            f"--secure-port={self._port}",
            "--endpoint-reconciler-type=none",
            "--service-cluster-ip-range=10.96.0.0/24",
            f"--token-auth-file={self.folder / 'tokens.csv'}",
            "--authorization-mode=RBAC",
            f"--service-account-issuer={self.url}",
            f"--service-account-key-file={key}",
            f"--service-account-signing-key-file={key}",
            "--enable-admission-plugins=OwnerReferencesPermissionEnforcement",
            "--disable-admission-plugins=TaintNodesByCondition",
            *_version_flags(),
        )
        self.apiserver.wait_for(key.exists, "its certificate")
        self.api = Api(self.url, self.authority, self._token)
        self._running.callback(self.api.http.close)
        self.kubeconfig = self._write_kubeconfig("admin", self._token)
        self.apiserver.wait_for(self._ready, "the API server")

    def _start_controllers(self) -> None:
        """Nodes are never marked as lost, so a busy machine or an outage of the API server evicts no pod."""
        access = f"--kubeconfig={self.kubeconfig}"
        common = [access, "--secure-port=0", "--leader-elect=false", "--kube-api-qps=500", "--kube-api-burst=1000"]
        manager = self._start(
            "kube-controller-manager",
            *common,
            "--controllers=*,-node-lifecycle-controller",
            f"--service-account-private-key-file={self.folder / 'apiserver.key'}",
        )
        scheduler = self._start("kube-scheduler", *common)
        stages = Path(__file__).with_name("stages.yaml")
        kwok = Process([tools.kwok(), access, "--manage-all-nodes", f"--config={stages}"], self.folder / "kwok.log")
        self._running.callback(kwok.kill)
        self._controllers = manager, scheduler, kwok
        wait_for(lambda: self.api.get("ServiceAccount", "default"), "the controller manager")

    def _start(self, component: str, *flags: str) -> Process:
        process = Process([*tools.component(component), *flags], self.folder / f"{component}.log")
        self._running.callback(process.kill)
        return process

    def _ready(self) -> bool:
        with suppress(httpx.TransportError):
            return self.api.http.get("/readyz").is_success
        return False

    def _write_kubeconfig(self, user: str, token: str) -> Path:
        server = {"server": self.url, "certificate-authority-data": b64encode(self.authority.read_bytes()).decode()}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "local", "cluster": server}],
            "users": [{"name": user, "user": {"token": token}}],
            "contexts": [{"name": "local", "context": {"cluster": "local", "user": user}}],
            "current-context": "local",
        }
        file = self.folder / f"{user}.kubeconfig"
        file.touch(0o600)
        file.write_text(json.dumps(config))
        return file


def mutating_policy_api() -> str | None:
    """Where these clusters serve MutatingAdmissionPolicy, if they do."""
    if tools.kubernetes() < (1, 34):
        return None
    return f"admissionregistration.k8s.io/{'v1' if tools.kubernetes() >= (1, 36) else 'v1beta1'}"


def _version_flags() -> list[str]:
    """conda-forge's etcd is too old for streamed lists, and MutatingAdmissionPolicy is off while it is in beta."""
    flags = []
    if (1, 32) <= tools.kubernetes() < tools.BUILT_KUBERNETES[:2]:
        flags.append("--feature-gates=WatchList=false")
    if (api := mutating_policy_api()) and api.endswith("beta1"):
        flags += ["--feature-gates=MutatingAdmissionPolicy=true", f"--runtime-config={api}=true"]
    return flags


def _output(result: subprocess.CompletedProcess[str]) -> str:
    if result.returncode:
        raise RuntimeError(f"{' '.join(map(str, result.args))} exited with {result.returncode}:\n{result.stderr}")
    return result.stdout
