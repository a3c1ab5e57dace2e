import re
import subprocess
import sys

import numpy as np

import rgmwm
from rgmwm import demo


def test_heavy_libraries_are_imported_on_first_use():
    heavy = {
        "matplotlib",
        "pywt",
        "joblib",
        "tqdm",
        "xarray",
        "scipy.signal",
        "statsmodels.tsa.statespace",
    }
    code = "import sys, rgmwm; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not heavy.intersection(loaded)


def test_every_public_name_is_documented():
    for module, name in [(m, n) for m in (rgmwm, rgmwm.fields) for n in m.__all__]:
        item = getattr(module, name)
        assert item.__doc__, name
        own = (
            [k for k in vars(item) if not k.startswith("_")]
            if isinstance(item, type)
            else []
        )
        assert all(getattr(item, k).__doc__ for k in own), name


def test_the_demo_shows_what_it_claims(tmp_path, capsys):
    demo.main([str(tmp_path / "figure.png")])
    output = capsys.readouterr().out
    rows = re.findall(r"(-?0\.\d\d) \((-?0\.\d\d), (-?0\.\d\d)\)", output)
    likelihood, fewer, blanked, ours = np.array(rows, float)[::2]
    assert likelihood[2] < ours[1] < blanked[0] < ours[2]
    assert ours[1] < 0 < ours[2], "a change lasts"
    assert abs(fewer[0]) < abs(likelihood[0]) / 2, "most of it is gone"
    assert "weak" not in output and "1975-05" in output
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
