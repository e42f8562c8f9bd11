"""Find a person's own rhythms."""

from ._find import find_fundamental
from ._rhythms import find_rhythms

__all__ = ["find_fundamental", "find_rhythms"]
