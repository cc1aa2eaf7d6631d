"""The chart as Helm renders it, and its linters."""

import json
import subprocess
import tomllib

import pytest
import yaml

from lowtide.formats.config import parse_config
from lowtide_operator.integrations import INTEGRATIONS, SWITCHES
from lowtide_operator.integrations.custom import CustomIntegration
from tests.cluster import CHART, ROOT, tools

pytestmark = pytest.mark.slow

EXAMPLES = sorted((ROOT / "examples/values").glob("*.yaml"))
EVERYTHING = ROOT / "tests/chart/everything.yaml"


def helm(*arguments, values=None):
    command = [tools.helm(), *arguments, CHART, "-n", "lowtide", "-f", "-"]
    return subprocess.run(command, input=yaml.safe_dump(values or {}), capture_output=True, text=True)


def render(values=None, *flags):
    result = helm("template", *flags, "lowtide", values=values)
    assert result.returncode == 0, result.stderr
    return {(each["kind"], each["metadata"]["name"]): each for each in yaml.safe_load_all(result.stdout) if each}


def pod(objects):
    return objects["Deployment", "lowtide"]["spec"]["template"]["spec"]


@pytest.mark.late
@pytest.mark.parametrize("file", [CHART / "values.yaml", EVERYTHING, *EXAMPLES], ids=lambda file: file.stem)
def test_the_linters_pass_and_the_operator_can_read_the_config(file, tmp_path):
    values = yaml.safe_load(file.read_text())
    linted = helm("lint", "--strict", values=values)
    assert linted.returncode == 0, linted.stdout

    objects = render(values)
    (tmp_path / "all.yaml").write_text(yaml.safe_dump_all(objects.values()))
    linted = subprocess.run([tools.kube_linter(), "lint", tmp_path], capture_output=True, text=True)
    assert linted.returncode == 0, linted.stdout + linted.stderr

    mounted, given = objects["ConfigMap", "lowtide-config"]["data"]["config.yaml"], yaml.safe_dump(values["config"])
    assert parse_config(mounted, source="chart", folder=tmp_path) == parse_config(
        given, source="given", folder=tmp_path
    )


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"replica": 3}, "replica"),
        ({"kinds": {"jobsets": False}}, "jobsets"),
        ({"serviceMonitor": {"enable": True}}, "enable"),
        ({"config": {"horizont": "24h"}}, "horizont"),
        ({"config": {"slot": "soon"}}, "/config/slot"),
        ({"config": {"margin": 5}}, "/config/margin"),
        ({"config": {"regions": [{"name": "a", "carbon": {"provider": "wattime"}}]}}, "/carbon/provider"),
        ({"config": {"regions": [{"name": "a", "capacity": {"memory": "8GB"}}]}}, "/capacity/memory"),
        ({"config": {"regions": [{"name": "a", "inflexible": {"provder": "csv"}}]}}, "provder"),
        ({"config": {"priorities": {"low": {"weight": 0, "maxDelay": "1h"}}}}, "/low/weight"),
        ({"feedKeys": {"LOWTIDE_ELECTRICITYMAPS_TOKEN": "the key itself"}}, "/feedKeys"),
    ],
)
def test_a_mistake_in_the_values_is_refused_by_name(values, named):
    result = helm("template", "lowtide", values=values)
    assert result.returncode != 0
    assert named in result.stderr


def test_by_default_two_replicas_have_probes_requests_and_a_budget():
    objects = render()
    [container] = pod(objects)["containers"]
    assert objects["Deployment", "lowtide"]["spec"]["replicas"] == 2
    assert objects["PodDisruptionBudget", "lowtide"]["spec"]["maxUnavailable"] == 1
    assert [container[f"{kind}Probe"]["httpGet"]["path"] for kind in ("liveness", "readiness")] == [
        "/healthz",
        "/readyz",
    ]
    assert container["resources"]["requests"].keys() == {"cpu", "memory"}
    assert not {kind for kind, _ in objects} & {"ServiceMonitor", "PrometheusRule", "NetworkPolicy"}


def test_the_options_reach_the_pod():
    spec = pod(render(yaml.safe_load(EVERYTHING.read_text())))
    [container] = spec["containers"]
    key = {"name": "LOWTIDE_ELECTRICITYMAPS_TOKEN", "valueFrom": {"secretKeyRef": {"name": "feed", "key": "token"}}}
    assert key in container["env"]
    assert container["image"] == "registry.example/lowtide@sha256:" + "0" * 64
    assert container["args"][-2:] == ["--metrics-address=[::]:8080", "--dry-run"]
    assert [each["configMap"]["name"] for each in spec["volumes"][0]["projected"]["sources"]] == [
        "lowtide-config",
        "csvs",
    ]
    assert (spec["nodeSelector"], spec["imagePullSecrets"]) == ({"pool": "system"}, [{"name": "registry"}])


def test_the_user_can_be_left_to_the_cluster():
    assert "runAsUser" not in pod(render({"runAsUser": None, "runAsGroup": None}))["securityContext"]


def test_the_dashboard_and_the_alerts_arrive_whole():
    objects = render(yaml.safe_load(EVERYTHING.read_text()))
    shipped = objects["ConfigMap", "lowtide-dashboard"]["data"]["lowtide.json"]
    assert json.loads(shipped) == json.loads((CHART / "files/dashboard.json").read_text())
    assert objects["PrometheusRule", "lowtide"]["spec"] == yaml.safe_load((CHART / "files/alerts.yaml").read_text())


def test_the_service_monitor_finds_the_operators_port():
    objects = render({"serviceMonitor": {"enabled": True}})
    monitor, service = objects["ServiceMonitor", "lowtide"]["spec"], objects["Service", "lowtide"]
    template = objects["Deployment", "lowtide"]["spec"]["template"]
    assert monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert service["spec"]["selector"].items() <= template["metadata"]["labels"].items()
    assert monitor["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]
    assert service["spec"]["ports"][0]["targetPort"] == template["spec"]["containers"][0]["ports"][0]["name"]


@pytest.mark.parametrize("served", [[], ["v1alpha1"], ["v1beta1"], ["v1beta1", "v1"]], ids=str)
def test_jobs_are_suspended_only_where_the_cluster_can(served):
    objects = render(
        {}, *(f"--api-versions=admissionregistration.k8s.io/{one}/MutatingAdmissionPolicy" for one in served)
    )
    used = [each["apiVersion"].partition("/")[2] for (kind, _), each in objects.items() if kind.startswith("Mutating")]
    assert set(used) == (set() if served in ([], ["v1alpha1"]) else {served[-1]})


def test_the_chart_has_the_packages_version():
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert chart["version"] == chart["appVersion"] == version


def test_each_kind_that_is_switched_off_goes_from_the_rights_the_policies_and_the_operator():
    flags = "--api-versions", "admissionregistration.k8s.io/v1/MutatingAdmissionPolicy"
    on, off = (render({"kinds": kinds}, *flags) for kinds in (None, dict.fromkeys(SWITCHES, False)))

    for integration in (one for one in INTEGRATIONS.values() if issubclass(one, CustomIntegration)):
        group, version = integration.kind.api_version.split("/")
        named = {"apiGroups": [group], "resources": [integration.kind.plural]}
        assert any(named.items() <= rule.items() for rule in on["ClusterRole", "lowtide"]["rules"])
        for policy in (
            ("ValidatingAdmissionPolicy", "lowtide-annotations"),
            ("MutatingAdmissionPolicy", "lowtide-suspend"),
        ):
            rules = on[policy]["spec"]["matchConstraints"]["resourceRules"]
            assert any((named | {"apiVersions": [version]}).items() <= rule.items() for rule in rules)
        assert group not in json.dumps([one for (kind, _), one in off.items() if kind.endswith(("Role", "Policy"))])
        assert f"--without={integration.switch}" in pod(off)["containers"][0]["args"]
    assert not any(argument.startswith("--without") for argument in pod(on)["containers"][0]["args"])
