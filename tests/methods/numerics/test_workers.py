"""Workers do not outlive a process that is killed."""

import subprocess
import sys

import pytest

from interlook.methods.numerics.workers import in_workers

BUSY = """
import time
from interlook.methods.numerics.workers import in_workers

def work(seconds):
    print("busy", flush=True)
    time.sleep(seconds)

list(in_workers(work, [90], 2))
"""


def test_busy_and_idle_workers_end_with_a_killed_parent():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", BUSY], **pipes) as parent:
        assert parent.stdout.readline().strip() == b"busy"
        parent.kill()
        parent.communicate(timeout=45)  # The pipe closes when the last worker has ended.


@pytest.mark.parametrize("ordered", [True, False])
def test_one_worker_is_this_process(ordered):
    seen = []
    assert list(in_workers(seen.append, range(3), 1, ordered=ordered)) == [None] * 3
    assert seen == [0, 1, 2]
