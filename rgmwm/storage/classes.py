"""The class of a saved object, which may be a user's subclass of one of ours."""

from collections.abc import Collection

from rgmwm import processes
from rgmwm._storage import State
from rgmwm.models.gmwm import GMWM
from rgmwm.models.wavelet_variance import RobustWaveletVariance, WaveletVariance

_PUBLIC: dict[str, type] = {
    **{name: getattr(processes, name) for name in processes.__all__},
    **{kind.__name__: kind for kind in (GMWM, RobustWaveletVariance, WaveletVariance)},
}


def write_class(kind: type) -> str | type:
    """Name one of our classes. A user's own is pickled by reference."""
    return kind.__name__ if _PUBLIC.get(kind.__name__) is kind else kind


def read_class(saved: str | type) -> type:
    return _PUBLIC[saved] if isinstance(saved, str) else saved


def public_base(kind: type) -> type:
    """Return the nearest of our classes that ``kind`` is or inherits from."""
    return next(base for base in kind.__mro__ if _PUBLIC.get(base.__name__) is base)


def users_attributes(attributes: State, ours: Collection[str]) -> State:
    return {name: value for name, value in attributes.items() if name not in ours}
