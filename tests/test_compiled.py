"""Compiling: what a user is told, and where the result can be kept."""

import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rgmwm
from rgmwm._startup import without_collection

SCRIPT = """
import rgmwm
y = [1.0, 3, 2, 5, 4, 6, 9, 7, 8, 11, 10, 12, 15, 13, 14, 17]
print(rgmwm.__file__, rgmwm.GMWM(y, rgmwm.RW(), robust=False).fit().forecast().item())
"""
# This compiles less. The variance at the finest scale is a quarter of the squared step.
BRIEF = """
import rgmwm
print(rgmwm.__file__, rgmwm.WaveletVariance([0, 68**0.5] * 99).fit().params[0])
"""


@pytest.fixture
def install(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(rgmwm.__file__).parent, tmp_path / "rgmwm", ignore=ignore)
    return tmp_path


def run(folder, script=SCRIPT, **settings):
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | settings
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=folder,
        env=env,
        capture_output=True,
        text=True,
    )
    path, forecast = done.stdout.rsplit(maxsplit=1)
    assert Path(path).resolve().is_relative_to(folder.resolve())
    assert float(forecast) == pytest.approx(17)
    return done.stderr


def test_only_the_first_run_compiles_and_says_so(install):
    assert run(install).count("compiling") == 1
    assert run(install) == ""


SHARED = """
import sys
from rgmwm._compiled import compiled

@compiled
def total(count):
    return sum(range(count))

print(flush=True), sys.stdin.readline()
print(total(5), len(total.stats.cache_misses))
"""


@pytest.mark.skipif(os.name != "posix", reason="There are no locks on folders.")
def test_of_processes_that_start_together_only_one_compiles(tmp_path):
    (tmp_path / "shared.py").write_text(SHARED)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, tmp_path / "shared.py"]
    workers = [subprocess.Popen(command, **pipes) for _ in range(2)]
    for worker in workers:
        worker.stdout.readline()
    for worker in workers:
        print(file=worker.stdin, flush=True)
    assert sorted(worker.communicate()[0] for worker in workers) == ["10 0\n", "10 1\n"]


def test_the_code_also_runs_uncompiled(install):
    assert run(install, NUMBA_DISABLE_JIT="1") == ""


def test_an_install_works_with_nowhere_to_write(install):
    # A file in a folder's place stops even a user whom permissions do not.
    for source in install.rglob("__init__.py"):
        source.with_name("__pycache__").touch()
    home = str(install / "rgmwm" / "__init__.py")
    assert "NUMBA_CACHE_DIR" in run(install, BRIEF, HOME=home, XDG_CACHE_HOME=home)


@pytest.mark.parametrize("is_enabled", [False, True])
def test_the_import_leaves_the_garbage_collector_as_it_was(is_enabled):
    (gc.enable if is_enabled else gc.disable)()
    with without_collection():
        assert not gc.isenabled()
    after = gc.isenabled(), gc.get_freeze_count()
    gc.enable()
    assert after == (is_enabled, 0)
