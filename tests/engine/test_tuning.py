import os
import platform
import subprocess
import sys

import pytest

# Prints the page faults of making an array of 1 MiB again and again, inside a task and after it.
SCRIPT = """
import resource
from concurrent.futures import ThreadPoolExecutor
from hawkesdask.engine.tuning import reusing_memory

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(100):
        bytearray(b"x") * 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

def look():
    with reusing_memory():
        with reusing_memory():
            pass
        inside = faults()
    print(inside, faults())

ThreadPoolExecutor(1).submit(look).result()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
@pytest.mark.parametrize(("threshold", "reused"), [("65536", True), ("0", False)])
def test_memory_is_reused_inside_tasks_unless_the_user_chose_otherwise(threshold, reused):
    plain = {name: value for name, value in os.environ.items() if "MALLOC" not in name}
    environment = {**plain, "MALLOC_TRIM_THRESHOLD_": threshold}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment)
    inside, after = map(int, printed.split())
    assert after >= 100
    assert (inside < after / 10) == reused
