import subprocess
import sys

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


def test_the_demo(tmp_path, capsys):
    demo.main([str(tmp_path / "figure.png")])
    output = capsys.readouterr().out
    assert output.count("GMWM Results") == 2
    assert "1975-05-01" in output
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
