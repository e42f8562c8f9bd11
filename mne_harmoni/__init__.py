"""Find and remove the harmonics that pose as coupling in EEG, MEG and iEEG."""

import lazy_loader as _lazy

from ._utils.renamed import register as _register

__version__ = "0.8.0"

_register(__name__)

# The public names are listed in __init__.pyi and imported on first use.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
