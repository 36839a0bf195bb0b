"""What can be checked of deploy/ with no container engine."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from handlers.metrics import render_metrics
from tests.faults.load import FAULTS
from tests.faults.rig import CODE_KEY
from tests.faults.topologies import PASSWORD, PATIENCE, eventually, unused_port
from tests.support.commands import Cli
from tests.support.paths import ROOT
from tests.support.servers import answers, binary

DEPLOY = ROOT / "deploy"
KUBERNETES = DEPLOY / "kubernetes"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")


def manifests():
    names = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())["resources"]
    return [item for name in names for item in yaml.safe_load_all((KUBERNETES / name).read_text())]


def succeeds(*command, **options):
    return subprocess.run(command, capture_output=True, **options).returncode == 0


def test_the_kubernetes_manifests_fit_their_schemas():
    found = manifests()
    assert {"Deployment", "CronJob"} <= {item["kind"] for item in found}
    for item in found:
        kubernetes_validate.validate(item, "1.33", strict=True)


def test_the_compose_file_fits_its_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    assert succeeds(*check, DEPLOY / "compose.yaml")


def test_kubernetes_starts_what_compose_starts_and_probes_the_same_port():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    deployments = [item for item in manifests() if item["kind"] == "Deployment"]
    containers = [item["spec"]["template"]["spec"]["containers"][0] for item in deployments]
    assert {c["name"]: (c["args"], str(c["ports"][0]["containerPort"])) for c in containers} == {
        name: (services[name]["command"], services[name]["command"][-1])
        for name in ("worker", "web")
    }


def test_the_compose_services_start_become_healthy_and_stop(rig, tmp_path, postgres):
    """Their own commands, settings and health checks, moved to loopback and to free ports."""
    ports = {usual: str(unused_port()) for usual in ("6379", "9100", "8000")}
    text = (DEPLOY / "compose.yaml").read_text()
    text = re.sub("|".join(ports), lambda found: ports[found[0]], text)
    text = re.sub(r"postgresql://lifecycle:.*@postgres/lifecycle", postgres.new_url(), text)
    text = re.sub(r"\$\{REDIS_PASSWORD.*?}", PASSWORD, text)
    text = re.sub(r"\$\{LIFECYCLE_CODE_KEY.*?}", CODE_KEY, text)
    text = text.replace("@redis:", "@127.0.0.1:").replace("0.0.0.0", "127.0.0.1")
    services = yaml.safe_load(text)["services"]
    place = ["--bind", "127.0.0.1", "--port", ports["6379"]]
    server = subprocess.Popen([binary(), *services["redis"]["command"][1:], *place], cwd=tmp_path)
    rig.callback(server.wait)
    rig.callback(server.kill)
    eventually(lambda: answers(services["web"]["environment"]["LIFECYCLE_REDIS_URL"]), "Redis")

    started = []
    for service in (services["worker"], services["web"]):
        cli = Cli(tmp_path, **service["environment"])
        started.append(cli.start(*service["command"]))
        rig.callback(started[-1].kill)
        probe = service["healthcheck"]["test"][2:]
        eventually(lambda probe=probe: succeeds(sys.executable, *probe), "a health check")

    def all_is_well():  # the workers take their streams a moment after they are ready
        return {check["status"] for check in cli.json("doctor")["checks"]} == {"ok"}

    eventually(all_is_well, "a clean bill of health")
    for process in started:
        process.terminate()
    assert [process.wait(PATIENCE) for process in started] == [0, 0]


@pytest.mark.skipif(not FAULTS, reason="installs every dependency; part of the long form")
def test_the_copy_and_install_steps_of_the_dockerfile_give_a_working_command(tmp_path):
    build = DOCKERFILE.split("\nFROM ")[1].replace("/opt/lifecycle", str(tmp_path / "venv"))
    for *sources, target in map(str.split, re.findall(r"^COPY (.*)", build, re.MULTILINE)):
        for source in sources:
            copy = shutil.copytree if (ROOT / source).is_dir() else shutil.copy
            copy(ROOT / source, tmp_path / target)
    (install,) = re.findall(r"^RUN (.*)", build, re.MULTILINE)
    path = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    assert succeeds("sh", "-c", install, cwd=tmp_path, env=path)
    bare = {"LIFECYCLE_HOME": str(tmp_path / "data")}
    for command in ("doctor", "demo"):
        assert succeeds(tmp_path / "venv/bin/lifecycle", command, cwd="/", env=bare)


async def test_every_metric_that_an_alert_or_the_manual_names_is_exported(store):
    exported = set(re.findall(r"# TYPE (\w+)", (await render_metrics(store)).decode()))
    alerted = set(re.findall(r"lifecycle_\w+", (DEPLOY / "alerts.yaml").read_text()))
    assert set() < alerted <= exported
    assert set(re.findall(r"lifecycle_\w+", (ROOT / "docs/deployment.md").read_text())) == exported


def test_every_test_that_the_guarantees_cite_exists():
    cited = set(re.findall(r"`(test_\w+)`", (ROOT / "docs/guarantees.md").read_text()))
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert set() < cited <= set(re.findall(r"def (test_\w+)", sources))
