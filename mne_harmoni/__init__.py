"""Find and remove the harmonics that pose as coupling in EEG, MEG and iEEG."""

import importlib as _importlib

import lazy_loader as _lazy

from . import _moved
from ._utils.version import __version__ as __version__

# The public names are listed in __init__.pyi and imported on first use.
_public, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in _moved.PUBLIC:
        return _importlib.import_module(f"{__name__}.{name}")
    return _public(name)
