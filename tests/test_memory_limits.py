"""A limit on the process is a limit on the memory that a run plans with."""

import subprocess
import sys

import pytest

SCRIPT = """
import resource, psutil
from acquire_deconv._memory import available_bytes
taken = psutil.Process().memory_info().{used}
resource.setrlimit(resource.{limit}, (taken + 400_000_000,) * 2)
print(len(bytearray(available_bytes())))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
@pytest.mark.parametrize(("limit", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_what_is_said_to_be_free_under_ulimit_can_be_allocated(limit, used):
    line = [sys.executable, "-c", SCRIPT.format(limit=limit, used=used)]
    assert 190e6 < int(subprocess.check_output(line)) < 400e6
