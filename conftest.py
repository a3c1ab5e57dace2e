"""Settings for the tests and the docstring examples."""

import gc
import os

import matplotlib.pyplot
import pytest
from hypothesis import settings

# The workers fill the cores, and idle threads of BLAS would spin. They inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Each full collection searches all that the libraries and the tests have defined.
gc.set_threshold(50_000)
matplotlib.use("agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, database=None
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    matplotlib.pyplot.close("all")
