"""Saved results: a pickle of plain state, with a format version.

A file names one function of this package, `restore`, and otherwise holds only
built-in types and arrays. So `restore` must stay at this path, and must upgrade the
state of every earlier version. Nothing else about the package's layout is saved.
"""

import io
import os
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1

State = dict[str, Any]
# By kind, what rebuilds wrapped results; each kind's module registers its own.
READERS: dict[str, Callable[[State], Any]] = {}


def _without_data(state: State) -> State:
    inner = {"wv": _without_data(state["wv"])} if "wv" in state else {}
    return state | inner | {"data": None}


def stamped(state: State, wrapped: bool, remove_data: bool = False) -> State:
    """Return the state with its version."""
    state = _without_data(state) if remove_data else state
    return {"format_version": FORMAT_VERSION, "wrapped": wrapped, **state}


def restore(state: State) -> Any:
    """Rebuild results from their saved state."""
    if state["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"These results were saved in format {state['format_version']} by a newer "
            f"rgmwm, and this one reads up to format {FORMAT_VERSION}. Upgrade rgmwm."
        )
    results = READERS[state["kind"]](state)
    return results if state["wrapped"] else results._results


class _Saved:
    """Pickles as a call to `restore`, so that any unpickler opens the file."""

    def __init__(self, state: State) -> None:
        self._state = state

    def __reduce__(self) -> Any:
        return restore, (self._state,)


def save(state: State, target: Any) -> None:
    """Write to a binary file, or replace the file at a path in one step."""
    if hasattr(target, "write"):
        pickle.dump(_Saved(state), target, protocol=4)
        return
    path = Path(target).resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {target}: its folder does not exist.")
    scratch = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with scratch.open("xb") as file:
            save(state, file)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            scratch.chmod(path.stat().st_mode)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def load(source: Any) -> Any:
    """Read results from a binary file or a path."""
    content = source.read() if hasattr(source, "read") else Path(source).read_bytes()
    name = getattr(source, "name", "The file")
    problem = f"{source if isinstance(source, str) else name} holds no rgmwm results"
    try:
        results = pickle.load(io.BytesIO(content))
    except (pickle.UnpicklingError, EOFError, IndexError, KeyError) as error:
        raise ValueError(
            f"{problem}: it is truncated, damaged or of another kind. Save them again."
        ) from error
    if not hasattr(results, "_state"):
        raise ValueError(f"{problem}, but a {type(results).__name__}.")
    return results
