"""Convert what earlier releases saved to the current form, as it is read.

Pickles and archives hold an object as its class's name and its *state*, a dict of its
fields. Only this module knows the earlier names and states. It looks classes up by
name, because the modules that define them import it.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any, TypeAlias

State: TypeAlias = dict[str, Any]

#: Modules that no longer exist but that old pickles name, with their classes.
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
#: The current module of each class that is not in ``stats``.
_HOMES = {
    "Graph": "_data.graph",
    "HarmonicPower": "sources._power_table",
    "FoundRhythms": "sources._rhythm_table",
    "Stage": "sources._model",
    "RebuiltWaveform": "waveform",
    **dict.fromkeys(("Account", "Findings", "Summary"), "analysis._summary"),
}


def _class(name: str) -> Any:
    """Return the current class of this name."""
    if name == "_Scratch":  # a long Raw's handle on temporary files, which are gone
        return SimpleNamespace
    return getattr(import_module(f"{__package__}.{_HOMES.get(name, 'stats')}"), name)


class _GoneModules:
    """An import hook that lets pickle import the modules in ``_GONE``.

    It comes last in ``sys.meta_path``, so it never hides a real module.
    """

    def find_spec(self, name: str, *details: object) -> ModuleSpec | None:
        """Claim a module of ``_GONE``, or a package that held one."""
        if not any(f"{__package__}.{gone}.".startswith(f"{name}.") for gone in _GONE):
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python create an ordinary empty module."""
        return None

    def exec_module(self, module: ModuleType) -> None:
        """Fill the module with the current classes that it once held."""
        for name in _GONE.get(module.__name__.partition(".")[2], "").split():
            setattr(module, name, _class(name))


sys.meta_path.append(_GoneModules())


def _renamed(state: State) -> State:
    """Rename the fields of a network or of its test."""
    names = {"chance": "floor", "spared": "conservative"}
    return {names.get(key, key): value for key, value in state.items()}


def _source_model(state: State) -> State:
    """Fill in the fields that an old model lacks.

    ``pvalue``, ``recurs`` and ``retained`` cannot be recovered, and are None.
    """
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
    """Fill in missing fields, and turn a single fitted model into a list of stages."""
    state = {"exclude": [], "_stages": [], "_bads": []} | state
    state.pop("random_state", None)
    model = state.pop("_fitted", None)
    if model is not None:
        bands = state["bands_"]
        state["_stages"] = [_class("Stage")(bands, model, bands[model.n])]
        state["exclude"] = list(range(state["n_sources_"]))
    return state


def _gcfd(state: State) -> State:
    """Turn a fit at a single base frequency into a search over a list of them."""
    if "_sources" in state:
        state["_searched"] = [state["_sources"]]
        state["_trials"] = []
        state["base_freq_"] = state["base_freq"]
    return {"_fitted_on": None} | state


def _linear_model(state: State) -> State:
    """Give the test of each term the model's ``names``."""
    for test in state["_tests"].values():
        vars(test)["names"] = state["names"]
    return state


def _findings(state: State) -> State:
    """Report sources of the former kind ``"displaced"`` as harmonics."""
    state["table"] = state["table"].replace({"kind": {"displaced": "harmonic"}})
    return state


def _summary(state: State) -> State:
    """Upgrade the tables of a recording's summary."""
    for key in ("power", "rhythms"):
        state[key] = upgraded_table(state.get(key))
    signals = state.get("signals")
    if signals is not None and "power_left" in signals:
        # That was a sum over the band, so the density is made from the table of power.
        density = import_module(f"{__package__}.analysis._density")
        levels = density.decibels(state["power"], state.get("unit", density.ARBITRARY))
        state["signals"] = signals.assign(power_corrected=levels.without_harmonic)
    if state["rhythms"] is not None and "artifact" not in state["rhythms"]:
        state["rhythms"]["artifact"] = None
    return state


#: By class name: the function that upgrades its state.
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
    """Return the current state of the class ``name``, given that of any release."""
    return _UPGRADES.get(name, dict)(dict(state))


class Upgraded:
    """A base class that upgrades an object's state when it is unpickled."""

    def __setstate__(self, state: State) -> None:
        vars(self).update(upgraded(type(self).__name__, state))


def upgraded_table(table: Any) -> Any:
    """Upgrade a table of power or rhythms that keeps its spectra in ``attrs``.

    The result is a ``HarmonicPower`` or a ``FoundRhythms``. Anything else is returned
    as it is.
    """
    import numpy as np
    from pandas import DataFrame, Index, MultiIndex

    attrs = dict(getattr(table, "attrs", {}))
    saved = dict(attrs.pop("spectra", None) or {})
    if saved:
        levels = saved.pop("channels"), saved.pop("freqs")
        index = MultiIndex.from_product(levels, names=["channel", "frequency"])
        spectra = DataFrame(
            {key: np.ravel(density) for key, density in saved.items()}, index
        )
        return _class("HarmonicPower").of(table, attrs, spectra=spectra)
    if "background" in attrs:
        index = Index(attrs.pop("freqs"), name="frequency")
        return _class("FoundRhythms").of(table, {}, spectrum=DataFrame(attrs, index))
    return table


def upgraded_record(record: State) -> State:
    """Return the current form of a result folder's ``result.json``."""
    settings = {"band": None} | record.get("settings", {})
    return {"analysis_version": 1} | record | {"settings": settings}


def stages_of_format_1(file: Any, settings: State) -> list[tuple[Any, State]]:
    """Return the only stage of a model file of format 1, as (group, attributes).

    The attributes are those of format 2. The bands are taken out of ``settings``.
    """
    fundamental, band = settings.pop("bands")
    return [(file, {"bands": [fundamental, band, band], "left": float("nan")})]
