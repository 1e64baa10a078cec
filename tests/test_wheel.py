import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support import ROOT

SOURCES = {
    "src/interlook": "",
    **{name: name for name in ("flows", "tasks", "schemas", "examples")},
}
UV = shutil.which("uv", path=Path(sys.executable).parent)


@pytest.mark.skipif(not UV, reason="uv builds the wheel; `make install` puts it in .venv")
def test_the_wheel_holds_every_source_file_under_one_name(tmp_path):
    junk = shutil.ignore_patterns("__pycache__", "*.egg-info", ".*", "build", "reports")
    checkout = shutil.copytree(ROOT, tmp_path / "checkout", ignore=junk)
    expected = {
        Path("interlook", package, path.relative_to(checkout / folder)).as_posix()
        for folder, package in SOURCES.items()
        for path in (checkout / folder).rglob("*")
        if path.is_file()
    }
    build = [UV, "build", "--wheel", "--no-config", "--no-build-isolation", "--offline"]
    subprocess.run([*build, "--python", sys.executable, "-o", tmp_path, checkout], check=True)
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    assert {name for name in names if ".dist-info/" not in name} == expected
