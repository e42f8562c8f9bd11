"""Keep the private classes in released pickles findable."""

import sys
from types import ModuleType, SimpleNamespace


def register(package: str) -> None:
    """Stand in for modules of release 0.1.0 that have moved."""
    # A very long Raw of label time courses carried a handle on its temporary files.
    old, outputs = ModuleType(f"{package}._mne"), ModuleType(f"{package}._mne.outputs")
    vars(old)["__path__"], vars(outputs)["_Scratch"] = [], SimpleNamespace
    sys.modules.update({old.__name__: old, outputs.__name__: outputs})
