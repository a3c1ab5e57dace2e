import doctest
import re
from pathlib import Path

from rgmwm.processes.kernel import Kernel

ROOT = Path(__file__).parent.parent


def test_the_readmes_example_gives_its_output():
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    readme = str(ROOT / "README.md")
    outcome = doctest.testfile(readme, False, optionflags=flags, encoding="utf-8")
    assert outcome.attempted and not outcome.failed


def test_the_manual_lists_a_kernels_whole_contract():
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    section = page.split("## Add a process")[1].split("\n## ")[0]
    listed = re.findall(r"`(\w+)`", "".join(re.findall(r"(?m)^\| `.*", section)))
    assert sorted(listed) == sorted(n for n in vars(Kernel) if not n.startswith("_"))
