import contextlib

import pytest

from rgmwm.streaming import passes, scratch


@pytest.fixture(scope="session")
def as_if_long():
    """A context in which a few thousand values take many blocks, and files."""

    @contextlib.contextmanager
    def context(block=512):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(passes, "BLOCK", block)
            patch.setattr(scratch, "IN_MEMORY", 8 * block)
            yield

    return context
