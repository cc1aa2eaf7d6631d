"""The manual's links, YAML and commands. Those that change a cluster are run by tests/chart/test_lifecycle.py."""

import os
import re
import shutil
import subprocess
import sys
from importlib import import_module
from itertools import takewhile
from pathlib import Path

import click
import pytest
import yaml

from lowtide.formats.config import parse_config
from lowtide.formats.manifests import job_from_manifest
from lowtide.model.annotations import Annotations
from lowtide.model.config import Config, RegionConfig
from lowtide_operator.api.names import MANAGED_LABEL
from lowtide_operator.state.autoscalers import node_pool_of
from tests.cluster import CHART, ROOT, tools
from tests.docs.manual import PAGES, blocks, commands, prose

pytestmark = pytest.mark.slow

BIN = Path(sys.executable).parent
VALUES = yaml.safe_load((CHART / "values.yaml").read_text()).keys()
WRITTEN = ("report", "schedule")  # options that name a file to write
WITH_HELP = ("helm", "kubectl", "lowtide-operator")

YAML = [(page, part) for page in PAGES for block in blocks(page, "yaml") for part in yaml.safe_load_all(block)]
COMMANDS = list({" ".join(words): words for page in PAGES for words in commands(page)}.values())
VALUES_IN = {
    "HelmRelease": lambda spec: spec["values"],
    "Application": lambda spec: spec["source"]["helm"]["valuesObject"],
}
"""Where Flux's and Argo CD's manifests hold the chart's values. Nothing here can check the rest of them."""


def is_manifest(part):
    return "kind" in part and part["kind"] not in VALUES_IN


def keys(model):
    return {field.alias for field in model.model_fields.values()}


def run(*command, cwd=ROOT, stdin=""):
    env = os.environ | {"PATH": f"{BIN}:{tools.kubectl().parent}:{os.environ['PATH']}", "KUBECONFIG": os.devnull}
    result = subprocess.run(command, cwd=cwd, env=env, input=stdin, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)}" not in PAGES[0].read_text()] == []


@pytest.mark.parametrize("part", [pytest.param(part, id=page.name) for page, part in YAML if not is_manifest(part)])
def test_settings_are_accepted_by_what_reads_them(part, tmp_path):
    part = VALUES_IN[part["kind"]](part["spec"]) if "kind" in part else part
    text = yaml.safe_dump(part)
    if part.keys() <= keys(Config):
        parse_config(text, source="the page", folder=tmp_path)
    elif part.keys() <= keys(RegionConfig):
        RegionConfig.model_validate({"name": "region"} | part)
    elif part.keys() <= VALUES:
        run("helm", "template", CHART, "-f", "-", stdin=text)
        parse_config(yaml.safe_dump(part.get("config", {})), source="the page", folder=tmp_path)
    elif "scrape_configs" in part:
        (tmp_path / "prometheus.yaml").write_text(text)
        run(tools.promtool(), "check", "config", tmp_path / "prometheus.yaml")
    elif selector := part.get("managedJobsNamespaceSelector"):  # Kueue's, which must spare the chart's own Jobs
        assert "lowtide" in selector["matchExpressions"][0]["values"]
    elif "integrations" in part:  # Kueue's too, as tests/operator/test_kueue_installation.py runs it
        assert part["integrations"] == {"labelKeysToCopy": [MANAGED_LABEL]}
    else:
        assert Annotations.read(part["metadata"]["annotations"]) != Annotations()


@pytest.mark.parametrize("obj", [part for _, part in YAML if part.get("kind") == "NodePool"])
def test_node_pools_show_lowtide_their_limits(obj):
    ready = {"status": {"conditions": [{"type": "Ready", "status": "True"}]}}
    assert node_pool_of(obj | ready).limits.keys() == {"cpu", "memory"}


@pytest.mark.parametrize(
    "obj", [pytest.param(part, id=page.name) for page, part in YAML if is_manifest(part) and part["kind"] != "NodePool"]
)
def test_manifests_are_accepted_by_the_api_server_and_the_planner(cluster, obj):
    cluster.add_namespace(obj["metadata"].get("namespace", "default"))
    cluster.kubectl("apply", "--dry-run=server", "--validate=strict", "-f", "-", stdin=yaml.safe_dump(obj))
    if obj["kind"] in ("BatchJob", "Job", "CronJob"):
        assert job_from_manifest(obj, now=0).requests["cpu"] > 0


@pytest.mark.parametrize("words", [words for words in COMMANDS if words[0] == "lowtide"], ids=" ".join)
def test_offline_commands_run(words, tmp_path):
    """One that reads files of the reader's own is only checked for its options."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    command = import_module(f"lowtide.cli.{words[1]}").command
    given, extra, _ = command.make_parser(click.Context(command)).parse_args(words[2:])
    assert not extra
    read = [word for name, value in given.items() if name not in WRITTEN for word in _flat(value) if _is_file(word)]
    if all((tmp_path / word).exists() for word in read):
        assert run(*words, cwd=tmp_path)


@pytest.mark.parametrize("words", [words for words in COMMANDS if words[0] in WITH_HELP], ids=" ".join)
def test_other_commands_know_their_options(words):
    assert "usage" in run(*takewhile(lambda word: word != "--", words), "--help").lower()


@pytest.mark.parametrize("words", [words for words in COMMANDS if words[0] == "make"], ids=" ".join)
def test_make_has_the_target(words):
    assert run(*words, "--dry-run")


def _flat(value):
    return [each for each in (value if isinstance(value, list | tuple) else [value]) if isinstance(each, str)]


def _is_file(word):
    return word == "-" or bool(re.search(r"/$|\.[a-z]{2,4}$", word))
