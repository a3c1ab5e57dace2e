import doctest
import re
from pathlib import Path

import pytest

from rgmwm.processes.kernel import Kernel

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if ">>>" in page.read_text("utf-8")],
    ids=lambda p: p.name,
)
def test_the_examples_give_their_output(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    outcome = doctest.testfile(str(page), False, optionflags=flags, encoding="utf-8")
    assert outcome.failed == 0


def test_the_manual_lists_a_kernels_whole_contract():
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    section = page.split("## Add a process")[1].split("\n## ")[0]
    listed = re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE)
    assert sorted(listed) == sorted(n for n in vars(Kernel) if not n.startswith("_"))
