import subprocess
import sys
from pathlib import Path

import pytest

WITHOUT_ARRAYS = {
    "History.bytes",
    "History.oldest",
    "set_thread_count",
    "supported_instruction_sets",
    "work_alone",
}


@pytest.mark.slow
def test_no_shape_stride_or_dtype_crashes_it():
    script = Path(__file__).with_name("replay_kernels.py")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    *calls, last = done.stdout.splitlines() or [""]
    assert done.returncode == 0, f"{last}\n{done.stderr}"
    assert len(calls) > 2000
    assert set(last.removeprefix("not called:").split()) <= WITHOUT_ARRAYS, "add a run that does"
