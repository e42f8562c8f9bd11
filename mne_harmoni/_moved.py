"""Keep the modules of earlier releases importable, for programs and for pickles.

A stand-in for such a module looks its names up where they are now. Nothing in the
package imports one.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any

#: The public modules, with what they offered.
PUBLIC = {
    "bands": "find_fundamental find_rhythms",
    "cohort": "read_networks run_cohort",
    "comodulograms": "comodulogram",
    "conditions": "RebuiltWaveform harmonic_conditions joint_frequency "
    "rebuild_waveform two_tone_map",
    "correction": "fit_harmonics remove_harmonics",
    "ghosts": "bundle_edges classify_edges label_leakage",
    "labels": "label_time_courses",
    "outliers": "annotate_outliers mark_outliers",
    "power": "harmonic_power",
    "report": "add_to_report",
    "rhythms": "find_rhythms",
    "scan": "scan_coupling",
    "verdicts": "artifact_match classify_coupling",
}
#: The private ones that pickles name. Any below these or the public ones counts too.
_PRIVATE = (
    *("_graphs", "_mne", "_recording", "_report", "_summary", "sources._reading"),
    *("simulation._mixture", "simulation._pac"),
    *("stats._group", "stats._motifs", "stats._people", "stats._shifts"),
    *("viz._bipartite", "viz._brain", "viz._circle", "viz._comodulogram"),
    *("viz._comparison", "viz._local", "viz._matrix", "viz._power", "viz._rhythms"),
    *("viz._scan", "viz._scores", "viz._shape", "viz._signals"),
)
#: Where the names are now: all public ones, and the classes that results hold.
_HOMES = "", ".stats", ".viz", ".simulation", ".analysis._summary", "._data.graph"


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name == "_Scratch":  # a long Raw's handle on its temporary files
            return SimpleNamespace
        for home in () if name.startswith("_") else _HOMES:
            if hasattr(module := import_module(__package__ + home), name):
                return getattr(module, name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


class _Finder:
    """Asked last, and so only for modules that do not exist."""

    def find_spec(self, name: str, *details: object) -> ModuleSpec | None:
        package, _, own = name.partition(".")
        moved = (f"{own}.".startswith(f"{old}.") for old in (*PUBLIC, *_PRIVATE))
        if package != __package__ or not any(moved):
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _StandIn(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        own = module.__name__.partition(".")[2]
        vars(module)["__all__"] = PUBLIC.get(own, "").split()


sys.meta_path.append(_Finder())
