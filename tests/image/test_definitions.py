"""The Dockerfile, compose.yaml and the image's lock, as far as they can be checked unbuilt."""

import re
import subprocess
from importlib.metadata import requires, version

import yaml

from interlook import telemetry
from tests.support import BIN, ROOT

SERVICES = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]


def pins(name):
    return set(re.findall(r"(?m)^([\w.-]+)==(\S+)", (ROOT / name).read_text()))


def test_hadolint_passes():
    run = subprocess.run([BIN / "hadolint", ROOT / "Dockerfile"], capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, "")


def test_compose_fits_the_compose_schema():
    check = [BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec"]
    run = subprocess.run([*check, ROOT / "compose.yaml"], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout


def test_the_server_is_local_and_needs_a_password_and_reports_nothing():
    settings = SERVICES["prefect"]["environment"]
    assert [each.get("ports") for each in SERVICES.values()] == [None, ["127.0.0.1:4200:4200"]]
    assert "${PREFECT_PASSWORD:?" in settings["PREFECT_SERVER_API_AUTH_STRING"]
    off = {name: value for name, value in telemetry.OFF.items() if not name.startswith("GX")}
    assert off.items() <= settings.items()


def test_the_image_has_this_version_and_the_tested_libraries():
    assert f"ARG VERSION={version('interlook')}\n" in (ROOT / "Dockerfile").read_text()
    image = pins("requirements-image.lock")
    assert image < pins("requirements.lock")
    needed = {re.split(r"[^\w.-]", x)[0] for x in requires("interlook") if "extra ==" not in x}
    assert needed <= {name for name, _ in image}


def test_prefect_reads_the_servers_settings_as_deleting_runs_after_30_days(monkeypatch):
    from prefect.settings import Settings

    for name, value in SERVICES["prefect"]["environment"].items():
        if "VACUUM" in name:
            monkeypatch.setenv(name, value)
    vacuum = Settings().server.services.db_vacuum
    assert (vacuum.retention_period.days, "flow_runs" in vacuum.enabled_vacuum_types) == (30, True)
