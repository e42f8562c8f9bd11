"""Find a person's own fundamental."""

from ._find import find_fundamental

__all__ = ["find_fundamental"]
