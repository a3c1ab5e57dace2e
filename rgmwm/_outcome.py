"""What it means that a fit failed, for all that run many of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from rgmwm._warnings import Notice, held_warnings

Value = TypeVar("Value")

# Data that are refused, or arithmetic that breaks down. LinAlgError is a ValueError.
# Anything else is no fault of one series, and stops the whole run.
FAILURES = (ValueError, ArithmeticError)


@dataclass(frozen=True)
class Outcome(Generic[Value]):
    """A value, or None and the reason, with the warnings raised on the way."""

    value: Value | None
    error: str
    warnings: list[Notice]


def attempt(job: Callable[..., Value], *arguments: Any) -> Outcome[Value]:
    """Run one fit of many, with the same outcome here as on a worker."""
    with held_warnings() as notices:
        try:
            return Outcome(job(*arguments), "", notices)
        except FAILURES as error:
            return Outcome(None, str(error) or type(error).__name__, notices)
