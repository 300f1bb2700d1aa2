"""The compose file as the real tool reads it, and each service's own command, outside Docker."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path, PurePosixPath

import httpx
import psutil
import pytest

from rtsource.io.tables import write_table
from tests.commands import result
from tests.conftest import ROOT, skip_outside_ci
from tests.session.rig import TOKEN, wait_for

PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


def services(*overrides, **variables):
    tool = os.environ.get("RTSOURCE_COMPOSE") or shutil.which("docker-compose")
    if not tool:
        skip_outside_ci("docker-compose is absent; put it on PATH or set RTSOURCE_COMPOSE")
    files = [word for name in ("docker-compose.yml", *overrides) for word in ("-f", name)]
    command = [tool, *files, "config", "--format", "json"]
    return json.loads(subprocess.check_output(command, cwd=ROOT, env=os.environ | variables))[
        "services"
    ]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


def start(rig, service):
    """Run a service's command with its environment, and wait for its own health check."""
    environment = os.environ | service["environment"] | {"PATH": PATH}
    environment["NUMBA_CACHE_DIR"] = ""  # compiling everything afresh would only cost time
    program, *arguments = service["command"]
    command = [shutil.which(program, path=PATH), *arguments]
    process = rig.enter_context(psutil.Popen(command, cwd=rig.folder, env=environment))
    rig.callback(process.terminate)
    check = [sys.executable, *service["healthcheck"]["test"][2:]]

    def healthy():
        assert process.poll() is None
        return subprocess.run(check, env=environment, capture_output=True).returncode == 0

    wait_for(healthy)


def test_every_service_is_confined_checked_and_pinned():
    for service in services().values():
        dockerfile = (ROOT / service["build"]["dockerfile"]).read_text(encoding="utf-8")
        assert re.search(r"^FROM python:\d+\.\d+\.\d+-", dockerfile, re.MULTILINE)
        assert re.findall(r"^USER (\S+)", dockerfile, re.MULTILINE) == ["1000"]
        for sources in re.findall(r"^COPY (.+) \S+$", dockerfile, re.MULTILINE):
            assert all((ROOT / source).exists() for source in sources.split())
        assert service["healthcheck"]["test"]
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", []))


def test_the_pinned_versions_cover_and_satisfy_the_packages_requirements():
    import tomllib

    from packaging.requirements import Requirement

    lines = (ROOT / "services" / "constraints.txt").read_text(encoding="utf-8").splitlines()
    pinned = dict(line.split("==") for line in lines if not line.startswith("#"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    for text in project["dependencies"] + extras["cluster"] + extras["devices"]:
        need = Requirement(text)
        if not need.marker or need.marker.evaluate(
            {"sys_platform": "linux", "python_version": "3.11"}
        ):
            assert pinned[need.name] in need.specifier


def test_the_services_that_use_lsl_are_built_for_the_platform_that_has_it():
    found = services()
    assert found["live"]["platform"] == found["simulator"]["platform"] == "linux/amd64"
    assert '"/src[devices]"' in (ROOT / "services/live/Dockerfile").read_text(encoding="utf-8")


def test_a_rescued_session_outlives_its_container_and_its_unit():
    live = services()["live"]
    place = PurePosixPath("/data", live["environment"]["RTSOURCE_RESCUE"])
    assert str(place) in [volume["target"] for volume in live["volumes"]]
    unit = (ROOT / "deploy/rtsource.service").read_text(encoding="utf-8")
    state = re.search(r"^StateDirectory=(\S+)", unit, re.MULTILINE)[1]
    assert f"\nEnvironment=RTSOURCE_RESCUE=/var/lib/{state}/" in unit


def test_on_the_hosts_network_the_live_service_listens_on_loopback_only():
    live = services("deploy/compose.amplifier.yml")["live"]
    assert (live["network_mode"], live.get("ports")) == ("host", None)
    assert live["command"][live["command"].index("--host") + 1] == "127.0.0.1"


def test_the_live_service_finds_the_simulator(rig):
    port = free_port()
    found = services(BIND="127.0.0.1", LIVE_PORT=port, STREAM=rig.stream, RTSOURCE_TOKEN=TOKEN)
    start(rig, found["live"])
    start(rig, found["simulator"])
    address, headers = (
        f"http://127.0.0.1:{port}/api/v1/streams",
        {"Authorization": f"Bearer {TOKEN}"},
    )
    assert wait_for(lambda: rig.stream in httpx.get(address, headers=headers, timeout=30).text)


@pytest.mark.skipif(sys.platform == "win32", reason="the services are Linux containers")
def test_the_trainer_runs_a_cohort(rig, data):
    port = free_port()
    found = services(BIND="127.0.0.1", SCHEDULER_HOST="127.0.0.1", SCHEDULER_PORT=port)
    start(rig, found["scheduler"])
    start(rig, found["worker"])
    table = rig.folder / "people.tsv"
    write_table(table, ["subject", "eeg"], [["p0", data / "eegmat" / "Subject00_2.edf"]])
    options = "--out", rig.out, "--scheduler", f"tcp://127.0.0.1:{port}"
    assert result("cohort", table, "inspect", *options)["done"] == 1
