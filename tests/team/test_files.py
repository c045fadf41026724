"""What can be checked of docker/ without an engine."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def test_every_service_has_a_health_check_and_publishes_on_loopback_only(compose):
    for service in compose["services"].values():
        assert service["healthcheck"]["test"][0] == "CMD"
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        for volume in (each.partition(":")[0] for each in service.get("volumes", ())):
            assert volume in compose["volumes"] or (ROOT / "docker" / volume).is_file()


def test_dask_does_not_pause_the_workers(compose):
    assert "--memory-limit=0" in compose["services"]["worker"]["command"]


def test_no_secret_has_a_default(compose):
    settings = [i for s in compose["services"].values() for i in s.get("environment", {}).items()]
    secrets = [value for name, value in settings if re.search("PASSWORD|TOKEN", name)]
    assert len(secrets) == 3
    assert all(re.fullmatch(r"\$\{\w+:(\?.+|-)}", value) for value in secrets)


def test_the_image_does_not_run_as_root():
    assert re.findall(r"^USER (.+)", (ROOT / "docker/Dockerfile").read_text(), re.M) == ["1000"]


def test_the_build_context_holds_all_that_the_wheel_needs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    needed = project["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    kept = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M)
    assert {*needed, "src", "constraints.txt", project["project"]["readme"]} <= set(kept)
