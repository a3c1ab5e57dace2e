"""Tell whether a file that does not end in a line feed ends inside a number."""

import re
from collections.abc import Sequence

# A float holds no more, so a cut after this many digits loses nothing.
_FULL_DIGITS = 15


def _ending(cell: str) -> str:
    """Return the shape of what follows the decimal mark, or of all if there is none."""
    return re.sub(r"\d", "0", re.sub(r"^[+-]?(\d*(?=[.,]))?", "", cell)).replace(
        "-", "+"
    )


def is_whole(cell: str, above: Sequence[str]) -> bool:
    """Whether the cells above a column's last one show that it cannot be cut."""
    endings = {_ending(each) for each in above if each}
    ending = _ending(cell)
    if not endings or any(e != ending and e.startswith(ending) for e in endings):
        # A longer cell begins this way, so this one is whole only if it is exact.
        digits = re.sub(r"\D", "", cell).lstrip("0")
        exponents = any("e" in each.lower() for each in endings)
        return len(digits) >= _FULL_DIGITS and ending[:1] in ".," and not exponents
    return ending in endings
