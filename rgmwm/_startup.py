"""A quicker import."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """Pause the garbage collector, which is a tenth of a short script's time.

    Importing statsmodels and Numba makes 170,000 lasting objects, and it would search
    them for garbage again and again.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():
            # This only counts them as old, so that they wait for a full collection.
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
