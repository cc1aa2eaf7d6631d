"""The ways to install lowtide, each into an environment of its own, and used from outside the checkout."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.cluster import ROOT

BIN = Path(sys.executable).parent


def run(*command, cwd, env=None):
    result = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A repository of the files that git tracks or would track, as they are now."""
    copy = tmp_path_factory.mktemp("checkout")
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    run("git", "init", cwd=copy)
    run("git", "add", ".", cwd=copy)
    run("git", "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "All", cwd=copy)
    return copy


@pytest.fixture(scope="module")
def sources(checkout, tmp_path_factory):
    dist = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", dist, cwd=checkout)
    return {"wheel": next(dist.glob("*.whl")), "sdist": next(dist.glob("*.tar.gz")), "git": f"git+{checkout.as_uri()}"}


@pytest.fixture(scope="module")
def environment(sources, tmp_path_factory):
    """The dependencies that the wheel asks for, and none of the development tools."""
    folder = tmp_path_factory.mktemp("environment")
    run(sys.executable, "-m", "venv", folder, cwd=folder)
    run(folder / "bin/pip", "install", sources["wheel"], cwd=folder)
    return folder


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_the_commands_work_once_installed(kind, checkout, sources, environment, tmp_path):
    run(environment / "bin/pip", "uninstall", "--yes", "lowtide", cwd=tmp_path)
    run(environment / "bin/pip", "install", sources[kind], cwd=tmp_path)
    assert "--metrics-address" in run(environment / "bin/lowtide-operator", "--help", cwd=tmp_path)
    assert "uninstall" in run(environment / "bin/kubectl-lowtide", "--help", cwd=tmp_path)
    assert "saved" in run(environment / "bin/lowtide", "demo", cwd=tmp_path).lower()

    installed = next(environment.glob("lib/*/site-packages"))
    for root in (checkout / "planner", checkout / "operator"):
        wanted = run("git", "ls-files", cwd=root).splitlines()
        assert [name for name in wanted if not (installed / name).exists()] == []


def test_hadolint_passes():
    assert run(BIN / "hadolint", "Dockerfile", cwd=ROOT) == ""


def test_the_image_pins_every_dependency_within_its_range():
    pins = dict(re.findall(r"^([\w.-]+)==(\S+)", (ROOT / "requirements.txt").read_text(), re.MULTILINE))
    for needed in map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]):
        pin = pins.get(canonicalize_name(needed.name))
        assert pin, f"{needed} is not pinned; run `make lock`"
        assert pin in needed.specifier, f"{needed} is pinned at {pin}; run `make lock`"


def test_the_dockerfiles_steps_give_a_working_entry_point(checkout, tmp_path):
    """No image is built: the steps run here, with /opt/lowtide moved into a temporary folder."""
    prefix, source, home = tmp_path / "opt", tmp_path / "src", tmp_path / "home"
    source.mkdir()
    home.mkdir()
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", "").replace("/opt/lowtide", str(prefix))
    build, final = text.split("\nFROM ")[1:]
    allowed = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    for step, rest in re.findall(r"^(COPY|RUN) (.*)", build, re.MULTILINE):
        if step == "COPY":
            *names, target = rest.split()
            assert set(names) <= allowed
            run("cp", "-R", *(checkout / name for name in names), target, cwd=source)
        else:
            run("sh", "-c", rest, cwd=source, env=os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"})
    shutil.rmtree(source)

    settings = dict(pair.split("=") for pair in shlex.split(re.search(r"^ENV (.*)", final, re.MULTILINE)[1]))
    env = settings | {"HOME": str(home), "PATH": settings["PATH"].replace("$PATH", os.defpath)}
    before = {path: path.stat().st_mtime_ns for path in prefix.rglob("*")}
    entry = re.search(r'^ENTRYPOINT \["(.*)"\]', final, re.MULTILINE)[1]
    assert "--config" in run(entry, "--help", cwd=home, env=env)
    assert "--yes" in run("kubectl-lowtide", "uninstall", "--help", cwd=home, env=env)
    plan = run(
        "lowtide", "plan", ROOT / "examples", "--config", ROOT / "examples/offline/config.yaml", cwd=home, env=env
    )
    assert "nightly-etl" in plan
    assert {path: path.stat().st_mtime_ns for path in prefix.rglob("*")} == before
    assert re.search(r"^USER [1-9]\d*:", final, re.MULTILINE)
