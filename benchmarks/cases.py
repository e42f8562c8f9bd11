"""The cases, and the modules that hold them."""

import importlib

CASES = {
    "default": "default",
    "wide_band": "default",
    "reference": "networks",
    "paths": "networks",
    "spatial": "networks",
    "cleaning": "networks",
    "effect": "networks",
    "spatial_meg": "networks",
    "scaling": "networks",
    "meg": "networks",
    "wide": "networks",
    "startup": "networks",
    "shifts": "networks",
    "scan": "spectra",
    "power": "spectra",
    "bicoherence": "spectra",
    "shape": "spectra",
    "gcfd": "decoding",
    "cohort": "networks",
    "study": "networks",
    "people": "people",
    "today": "rivals",
}


def run(name: str) -> None:
    """Run one case and print its rows."""
    import mne
    from joblib.externals.loky import get_reusable_executor

    mne.set_log_level("error")
    case = getattr(importlib.import_module(f"benchmarks.{CASES[name]}"), name)
    print(f"\n{name}: {case.__doc__}", flush=True)
    for what, figure in case():
        print(f"  {what:<58}{figure}", flush=True)
    get_reusable_executor().shutdown()  # idle workers would keep this process waiting
