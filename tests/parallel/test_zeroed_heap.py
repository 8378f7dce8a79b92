import os
import platform
import subprocess
import sys

import pytest

PROGRAM = """
import numpy as np
from parlqcd.parallel.zeroed_heap import zeroed_heap
with zeroed_heap():
    inside = np.empty(4096, np.uint8)
print(inside.any(), np.empty(4096, np.uint8).all())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc can fill what malloc hands out")
def test_a_dirty_heap_is_clean_inside_the_block_alone():
    dirty = os.environ | {"MALLOC_PERTURB_": "55"}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=dirty, capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["False", "True"]
