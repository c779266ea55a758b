"""However the kernels are run, they give what plain Python gives."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.placement.kernel_results import results


def run_apart(*parts, **settings):
    """The results of a new process with these numba settings, and what it printed about its cache."""
    command = [sys.executable, "-m", "tests.placement.kernel_results", *parts]
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "0", "NUMBA_DEBUG_CACHE": "1", **settings}
    done = subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    log, _, answer = done.stdout.rpartition("\n")
    return json.loads(answer), log


@pytest.fixture(scope="module")
def uncompiled():
    return run_apart(NUMBA_DISABLE_JIT="1")[0]


def test_compiled_and_then_from_the_cache(uncompiled):
    assert results() == uncompiled
    found, log = run_apart()
    assert "data loaded" in log
    assert "data saved" not in log
    assert found == uncompiled


def test_with_bounds_checks(uncompiled):
    assert run_apart(NUMBA_BOUNDSCHECK="1", NUMBA_OPT="0")[0] == uncompiled


def test_for_a_plain_processor(uncompiled, tmp_path):
    """On this target, numba's own way of linking helpers loses the delay of a service's later branches."""
    settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    for source in ("data saved", "data loaded"):
        found, log = run_apart("load_state", **settings)
        assert source in log
        assert found["load_state"] == uncompiled["load_state"]
