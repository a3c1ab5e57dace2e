"""Saved objects: a pickle of plain state, with a format version.

A file names one function of this package, `restore`, and otherwise holds built-in
types, arrays and what is the user's own. So `restore` must stay at this path. The state
of each kind of object is defined in `rgmwm.storage`, which registers it here.
"""

import functools
import io
import os
import pickle
import uuid
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Any, BinaryIO, SupportsIndex

FORMAT_VERSION = 12

State = dict[str, Any]
is_in_transit = ContextVar("is_in_transit", default=False)
# What rebuilds an object, by its state's "kind".
_READERS: dict[str, Callable[[State], Any]] = {}


@functools.singledispatch
def state_of(item: object) -> State:
    """Return the plain state of an object, with its "kind"."""
    raise TypeError(f"A {type(item).__name__} has no saved format.")


@functools.singledispatch
def migrate(item: object) -> None:
    """Bring up to date an object that has the attributes of rgmwm 0.1.0."""
    raise TypeError(f"A {type(item).__name__} has no older attributes.")


def register(
    kind: str, saved: type, write: Callable[[Any], State], read: Callable[[State], Any]
) -> None:
    """Define how instances of the class ``saved`` are written and read."""
    state_of.register(saved, lambda item: {"kind": kind, **write(item)})
    register_reader(kind, read)


def register_reader(kind: str, read: Callable[[State], Any]) -> None:
    _READERS[kind] = read


class InTransit:
    """Results on their way from a worker.

    Unlike a saved file, they meet the same release. So what is worked out on demand can
    wait for that, and would otherwise take longer than the fit.
    """

    def __init__(self, results: object) -> None:
        self.results = results

    def __reduce__(self) -> Any:
        token = is_in_transit.set(True)
        try:
            return InTransit, (_Saved(state_of(self.results)),)
        finally:
            is_in_transit.reset(token)


def by_attributes(item: object, state: State) -> Any:
    """Serve as ``__reduce__``, where ``state`` gives an object without attributes."""
    return *_call_to_restore(state), vars(item)


def restore(state: State) -> Any:
    """Rebuild an object from its saved state."""
    if state["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"This was saved in format {state['format_version']} by a newer rgmwm, "
            f"and this one reads up to format {FORMAT_VERSION}. Upgrade rgmwm."
        )
    return _READERS[state["kind"]](state)


def _call_to_restore(state: State) -> Any:
    return restore, ({"format_version": FORMAT_VERSION, **state},)


def reduce(item: object) -> Any:
    """Serve as ``__reduce__``, for a class that cannot inherit from `Storable`."""
    state = state_of(item)
    # Pickle sets a user's own attributes afterwards, so they may refer to the object.
    attributes = state.pop("attributes", None)
    return *_call_to_restore(state), attributes or None


def is_ours(kind: type) -> bool:
    return kind.__module__.split(".")[0] == __package__


class Storable:
    """Pickles as plain state, so that its class may move or change.

    A user's subclass is theirs to pickle, by its attributes or by its own methods.
    """

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return reduce(self) if is_ours(type(self)) else super().__reduce_ex__(protocol)

    def __copy__(self) -> Any:
        clone = object.__new__(type(self))
        clone.__dict__.update(self.__dict__)
        return clone


class _Saved:
    """Pickles as a call to `restore`, so that any unpickler opens the file."""

    def __init__(self, state: State) -> None:
        self._state = state

    def __reduce__(self) -> Any:
        return _call_to_restore(self._state)


def check_writable(target: Any) -> Path:
    """Return the path of a file that may be written, or say why it may not."""
    path = Path(target).expanduser().resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot write {target}: name a file in a folder that exists."
        )
    if path.exists() and not path.is_file():
        raise OSError(f"Cannot write {target}: it is no regular file, so name a file.")
    # Renaming needs only the folder's permission, and root has every file's.
    if path.exists() and not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
        raise PermissionError(
            f"Cannot write {target}: it is read-only. Choose another name, or make it "
            "writable."
        )
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(
            f"Cannot write {target}: its folder is read-only. Choose another."
        )
    return path


def write_files(
    contents: Mapping[Any, str | bytes | Callable[[BinaryIO], Any]],
) -> None:
    """Write files that take the place of their paths only once all are whole."""
    paths = {target: check_writable(target) for target in contents}
    scratch = {t: p.with_name(f".{uuid.uuid4().hex}.tmp") for t, p in paths.items()}
    try:
        for target, content in contents.items():
            with scratch[target].open("xb") as file:
                if isinstance(content, str):
                    file.write(content.encode(errors="replace"))
                elif isinstance(content, bytes):
                    file.write(content)
                else:
                    content(file)
                file.flush()
                os.fsync(file.fileno())
            if paths[target].exists():
                scratch[target].chmod(paths[target].stat().st_mode)
        for target, path in paths.items():
            scratch[target].replace(path)
    except OSError as error:
        problem = f"Cannot write {target}: {error.strerror or error}"
        raise (
            OSError(error.errno, problem) if error.errno else OSError(problem)
        ) from error
    finally:
        for path in scratch.values():
            path.unlink(missing_ok=True)


def save_pickle(item: object, target: Any) -> None:
    """Write to a binary file, or replace the file at a path in one step."""
    dump = functools.partial(pickle.dump, item, protocol=4)
    dump(target) if hasattr(target, "write") else write_files({target: dump})


def save(state: State, target: Any) -> None:
    save_pickle(_Saved(state), target)


def load(source: Any, kinds: tuple[type, ...]) -> Any:
    """Read results of one of ``kinds`` from a binary file or a path."""
    content = (
        source.read()
        if hasattr(source, "read")
        else Path(source).expanduser().read_bytes()
    )
    name = getattr(source, "name", "The file")
    problem = f"{source if isinstance(source, str) else name} holds no rgmwm results"
    try:
        results = pickle.load(io.BytesIO(content))
    except (pickle.UnpicklingError, EOFError, IndexError, KeyError) as error:
        raise ValueError(
            f"{problem}: it is truncated, damaged or of another kind. Save them again."
        ) from error
    if not isinstance(results, kinds):
        raise ValueError(f"{problem}, but a {type(results).__name__}.")
    return results
