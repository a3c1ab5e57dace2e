"""A continuous-time quantity derived from a component's parameters."""

from collections.abc import Callable
from typing import NamedTuple


class Quantity(NamedTuple):
    """A name, a unit (u is the data's), and a function of the parameter values."""

    name: str
    unit: str
    formula: Callable[..., float]
