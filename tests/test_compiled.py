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


@pytest.fixture
def install(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(rgmwm.__file__).parent, tmp_path / "rgmwm", ignore=ignore)
    return tmp_path


def run(folder, **settings):
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | settings
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT],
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


def test_an_install_works_with_nowhere_to_write(install):
    # A file in a folder's place stops even a user whom permissions do not.
    for source in install.rglob("__init__.py"):
        source.with_name("__pycache__").touch()
    home = str(install / "rgmwm" / "__init__.py")
    assert "NUMBA_CACHE_DIR" in run(install, HOME=home, XDG_CACHE_HOME=home)


@pytest.mark.parametrize("is_enabled", [False, True])
def test_the_import_leaves_the_garbage_collector_as_it_was(is_enabled):
    (gc.enable if is_enabled else gc.disable)()
    with without_collection():
        assert not gc.isenabled()
    after = gc.isenabled(), gc.get_freeze_count()
    gc.enable()
    assert after == (is_enabled, 0)
