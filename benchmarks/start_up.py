"""Commands on the lagged example, against release 0.1.0 in the same run."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import show
from interlook.examples import TEMPLATES

ROOT = Path(__file__).parent.parent
_RELEASE, _REPEATS = "a444eda", 3
_COMMANDS = {
    "validate": (["validate"], 0.5),
    "a look through Prefect": (["look"], 0.75),
    "a --direct look": (["look", "--direct"], 1.15),
}


def start_up() -> Iterator[bool]:
    """Each commit is installed apart, with this environment's libraries. The best time counts."""
    with tempfile.TemporaryDirectory() as scratch:
        old, new = (installed(commit, Path(scratch, commit)) for commit in (_RELEASE, "HEAD"))
        for name, (words, most) in _COMMANDS.items():
            pairs = [[_seconds(each, words) for each in (old, new)] for _ in range(_REPEATS)]
            then, now = map(min, zip(*pairs, strict=True))
            yield show(
                f"{name}, over 0.1.0", now / then, f"{now:.1f} s and {then:.1f} s", at_most=most
            )


def installed(commit: str, folder: Path) -> Path:
    tree = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(tree.stdout)) as files:
        files.extractall(folder / "source", filter="data")
    install = [sys.executable, "-m", "uv", "pip", "install", "--quiet", "--python", sys.executable]
    options = ["--no-deps", "--compile-bytecode", "--target", folder / "lib", folder / "source"]
    subprocess.run([*install, *options], check=True)
    return folder


def _seconds(folder: Path, words: list[str]) -> float:
    example = TEMPLATES["lagged"]
    settings = {"PYTHONPATH": str(folder / "lib"), "INTERLOOK_HOME": str(folder / "home")}
    command = [sys.executable, "-c", "from interlook.cli.main import main; main()", *words]
    command += [str(example.plan), str(example.snapshot), "--cutoff", example.cutoffs[0]]
    with tempfile.TemporaryDirectory() as archive:
        start = time.perf_counter()
        subprocess.run(
            command, cwd=archive, env=os.environ | settings, capture_output=True, check=True
        )
        return time.perf_counter() - start
