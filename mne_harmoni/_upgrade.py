"""Bring what earlier releases saved into today's form, as it is read.

Pickles and archives hold an object as its class's name and a dict of its fields, its
state. No other module needs to know what those were. Classes are looked up by name,
since this module lies below all that define them.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any, TypeAlias

State: TypeAlias = dict[str, Any]

#: The modules that pickles name and that are gone, with the classes that they held.
_GONE = {
    "_graphs.graph": "Graph",
    "_mne.graphs": "Graph",
    "_mne.outputs": "_Scratch",
    "_recording.outputs": "_Scratch",
    "_report.contents": "Account Findings Summary",
    "_summary.findings": "Findings",
    "_summary.recording": "Account Summary",
    "conditions": "RebuiltWaveform",
    "conditions._conditions": "RebuiltWaveform",
    "stats._group": "BaselineTest GroupComparison",
    "stats._people.correlate": "NetworkCorrelation",
    "stats._people.linear": "TermTest",
    "stats._people.model": "LinearModel",
    "stats._people.shared": "GroupSignificance",
    "stats._shifts": "EdgeSignificance",
}
#: Where the classes are now, if that is not ``stats``.
_HOMES = {
    "Graph": "_data.graph",
    "HarmonicPower": "sources._power_table",
    "FoundRhythms": "sources._rhythm_table",
    "Stage": "sources._model",
    "RebuiltWaveform": "waveform",
    **dict.fromkeys(("Account", "Findings", "Summary"), "analysis._summary"),
}


def _class(name: str) -> Any:
    if name == "_Scratch":  # a long Raw's handle on temporary files, which are gone
        return SimpleNamespace
    return getattr(import_module(f"{__package__}.{_HOMES.get(name, 'stats')}"), name)


class _GoneModules:
    """Lets pickle import those modules. Python asks it last, so it hides none."""

    def find_spec(self, name: str, *details: object) -> ModuleSpec | None:
        if not any(f"{__package__}.{gone}.".startswith(f"{name}.") for gone in _GONE):
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name in _GONE.get(module.__name__.partition(".")[2], "").split():
            setattr(module, name, _class(name))


sys.meta_path.append(_GoneModules())


def _renamed(state: State) -> State:
    names = {"chance": "floor", "spared": "conservative"}
    return {names.get(key, key): value for key, value in state.items()}


def _source_model(state: State) -> State:
    """Fill in the arrays that came later; ``pvalue`` and ``recurs`` stay unknown."""
    import numpy as np

    n_sources, n_channels = state["filters"].shape
    unmarked = np.zeros(n_sources, bool)
    defaults = {
        **dict.fromkeys(("displaced", "heart", "eyes", "line"), unmarked),
        **dict.fromkeys(("doubtful", "kept"), np.zeros_like(state["harmonics"])),
        **dict.fromkeys(("recurs", "pvalue", "retained")),
        "hidden": np.zeros((n_sources, 0, n_channels)),
        "kept_shares": np.diag(state["coupled"]).astype(float),
    }
    return defaults | {key: value for key, value in state.items() if value is not None}


def _harmonic_sources(state: State) -> State:
    state = {"exclude": [], "_stages": [], "_bads": []} | state
    state.pop("random_state", None)
    if (model := state.pop("_fitted", None)) is not None:
        bands = state["bands_"]
        state["_stages"] = [_class("Stage")(bands, model, bands[model.n])]
        state["exclude"] = list(range(state["n_sources_"]))
    return state


def _gcfd(state: State) -> State:
    if "_sources" in state:  # it knew one base frequency
        state["_searched"], state["_trials"] = [state["_sources"]], []
        state["base_freq_"] = state["base_freq"]
    return {"_fitted_on": None} | state


def _linear_model(state: State) -> State:
    for test in state["_tests"].values():
        vars(test)["names"] = state["names"]
    return state


def _findings(state: State) -> State:
    state["table"] = state["table"].replace({"kind": {"displaced": "harmonic"}})
    return state


def _summary(state: State) -> State:
    for key in ("power", "rhythms"):
        state[key] = upgraded_table(state.get(key))
    if state.get("signals") is not None:
        renamed = {"power_left": "power_corrected"}
        state["signals"] = state["signals"].rename(columns=renamed)
    if state["rhythms"] is not None and "artifact" not in state["rhythms"]:
        state["rhythms"]["artifact"] = None
    return state


_UPGRADES: dict[str, Callable[[State], State]] = {
    "Graph": _renamed,
    "EdgeSignificance": _renamed,
    "SourceModel": _source_model,
    "HarmonicSources": _harmonic_sources,
    "GCFD": _gcfd,
    "LinearModel": _linear_model,
    "Findings": _findings,
    "Summary": _summary,
}


def upgraded(name: str, state: State) -> State:
    """Return today's state of the class ``name``, given that of any release."""
    return _UPGRADES.get(name, dict)(dict(state))


class Upgraded:
    """A class whose state is upgraded whenever it is read."""

    def __setstate__(self, state: State) -> None:
        vars(self).update(upgraded(type(self).__name__, state))


def upgraded_table(table: Any) -> Any:
    """Return a table of power or rhythms whose spectra were its ``attrs`` as ours."""
    import numpy as np
    from pandas import DataFrame, Index, MultiIndex

    attrs = dict(getattr(table, "attrs", {}))
    if parts := dict(attrs.pop("spectra", None) or {}):
        levels = parts.pop("channels"), parts.pop("freqs")
        index = MultiIndex.from_product(levels, names=["channel", "frequency"])
        spectra = DataFrame({key: np.ravel(part) for key, part in parts.items()}, index)
        return _class("HarmonicPower").of(table, attrs, spectra=spectra)
    if "background" in attrs:
        index = Index(attrs.pop("freqs"), name="frequency")
        return _class("FoundRhythms").of(table, {}, spectrum=DataFrame(attrs, index))
    return table


def upgraded_record(record: State) -> State:
    """Return today's form of a folder's ``result.json``."""
    settings = {"band": None} | record.get("settings", {})
    return {"analysis_version": 1} | record | {"settings": settings}


def stages_of_format_1(file: Any, settings: State) -> list[tuple[Any, State]]:
    """Return a model file's one group, with the attributes that format 2 gives it."""
    fundamental, band = settings.pop("bands")
    return [(file, {"bands": [fundamental, band, band], "left": float("nan")})]
