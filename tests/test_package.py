import ast
import subprocess
import sys
from pathlib import Path

import rgmwm
from rgmwm import demo

ROOT = Path(rgmwm.__file__).parent
LAYERS = ["display", "wavelets", "series", "processes", "variance", "estimation"]


def test_imports_run_one_way():
    for rank, layer in enumerate(LAYERS):
        for path in (ROOT / layer).glob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text()))
            modules = [n.module for n in nodes if isinstance(n, ast.ImportFrom)]
            later = tuple(f"rgmwm.{name}" for name in LAYERS[rank + 1 :])
            assert not [module for module in modules if module.startswith(later)], path


def test_heavy_libraries_are_imported_on_first_use():
    heavy = {"matplotlib", "pywt", "joblib", "tqdm", "statsmodels.tsa.statespace"}
    code = "import sys, rgmwm; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not heavy.intersection(loaded)


def test_every_public_name_is_documented():
    for name in rgmwm.__all__:
        item = getattr(rgmwm, name)
        assert item.__doc__, name
        own = (
            [k for k in vars(item) if not k.startswith("_")]
            if isinstance(item, type)
            else []
        )
        assert all(getattr(item, k).__doc__ for k in own), name


def test_the_demo(tmp_path, capsys):
    demo.main([str(tmp_path / "figure.png")])
    output = capsys.readouterr().out
    assert output.count("GMWM Results") == 2
    assert "1975-05-01" in output
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
