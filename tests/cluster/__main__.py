"""`python -m tests.cluster` gets every tool, so that no test has to wait for a build."""

from tests.cluster.tools import chromium, controlplane, helm, kube_linter, kubectl, kwok, prometheus, promtool

for tool in (helm, kubectl, prometheus, promtool, chromium, controlplane, kwok, kube_linter):
    tool()
