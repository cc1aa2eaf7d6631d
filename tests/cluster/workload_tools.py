"""The controllers of other kinds of work, and those kinds' CRDs and webhooks, from their Go modules."""

import shutil
import subprocess
from pathlib import Path

from tests.cluster import tools

KUEUE = "v0.17.0"
MODULES = {
    "kueue": "sigs.k8s.io/kueue",
    "jobset": "sigs.k8s.io/jobset",
    "ray": "github.com/ray-project/kuberay/ray-operator",
    "trainer": "github.com/kubeflow/trainer/v2",
    "training": "github.com/kubeflow/training-operator",
    "spark": "github.com/kubeflow/spark-operator/v2",
}
"""Each is taken at the version that Kueue requires."""
_MANIFESTS = {
    "kueue": ("config/components/crd/bases/*.yaml", "config/components/webhook/manifests.yaml"),
    "jobset": ("config/components/crd/bases/*.yaml", "config/components/webhook/manifests.yaml"),
    "ray": ("config/crd/bases/*.yaml",),
    "trainer": ("manifests/base/crds/trainer*.yaml",),
    "training": ("manifests/base/crds/*pytorchjobs.yaml",),
    "spark": ("config/crd/bases/*_sparkapplications.yaml",),
}
_OLDER = "sigs.k8s.io/controller-runtime@v0.22.4", "github.com/open-policy-agent/cert-controller@v0.15.0"
"""What JobSet and KubeRay need in place of Kueue's. All else is shared with it, and so is compiled once."""
_METRICS_KEYS = '"/etc/kueue/metrics/certs"'
"""Kueue does not start without a key pair there, even with its metrics off, and only root could write one."""


def manifests(project: str) -> Path:
    """A folder with the project's CRDs and, as `manifests.yaml`, its webhooks."""

    def fetch(folder: Path) -> None:
        _module(folder)
        for name, module in MODULES.items():
            source = _source(module, folder)
            (folder / name).mkdir()
            for pattern in _MANIFESTS[name]:
                for file in source.glob(pattern):
                    shutil.copyfile(file, folder / name / file.name)

    return tools._cached(f"workload-crds-{KUEUE}", fetch, "Fetching the CRDs of other kinds of work") / project


def controller(project: str) -> Path:
    """That of `kueue`, `jobset` or `ray`. Kueue's differs from the release in one path: see `_METRICS_KEYS`."""

    def build_kueue(folder: Path) -> None:
        _module(folder)
        main = (_source(MODULES["kueue"], folder) / "cmd/kueue/main.go").read_text()
        (folder / "main.go").write_text(main.replace(_METRICS_KEYS, "cfg.Webhook.CertDir"))
        tools._go("build", "-mod=mod", *tools.UNOPTIMISED, "-o", project, ".", cwd=folder)

    def build(folder: Path) -> None:
        _module(folder)
        tools._go("mod", "edit", *(f"-replace={one.partition('@')[0]}={one}" for one in _OLDER), cwd=folder)
        tools._go("build", "-mod=mod", *tools.UNOPTIMISED, "-o", project, MODULES[project], cwd=folder)

    if project == "kueue":
        return tools._cached(f"kueue-{KUEUE}", build_kueue, "Building Kueue: about six minutes") / project
    return tools._cached(f"{project}-with-kueue-{KUEUE}", build, f"Building {project}'s controller") / project


def _module(folder: Path) -> None:
    tools._go("mod", "init", "workloads", cwd=folder)
    tools._go("get", f"{MODULES['kueue']}/cmd/kueue@{KUEUE}", cwd=folder)


def _source(module: str, folder: Path) -> Path:
    tools._go("mod", "download", module, cwd=folder)
    listing = [str(tools.go()), "list", "-m", "-f", "{{.Dir}}", module]
    return Path(subprocess.run(listing, cwd=folder, capture_output=True, text=True, check=True).stdout.strip())
