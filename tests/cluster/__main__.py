"""`python -m tests.cluster` gets the tools that most tests need, and with `--late` those that few do."""

import sys

from tests.cluster import tools, workload_tools

try:
    if "--late" in sys.argv:
        for project in ("kueue", "jobset", "ray"):
            workload_tools.controller(project)
        tools.karpenter()
        tools.kube_linter()
    else:
        tools.for_cluster()
        workload_tools.manifests("kueue")
        tools.prometheus()
        tools.chromium()
except tools.ToolError as error:
    sys.exit(str(error))
