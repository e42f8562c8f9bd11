"""Find and remove the harmonics that pose as coupling in EEG, MEG and iEEG."""

import lazy_loader as _lazy

from . import _upgrade  # noqa: F401 - lets pickles of earlier releases load
from ._utils.version import __version__ as __version__

# The public names are listed in __init__.pyi and imported on first use.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
