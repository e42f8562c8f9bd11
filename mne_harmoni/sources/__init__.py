"""Find the sources of harmonics, remove the harmonics, and measure their power.

The private modules follow "The spatial correction" in doc/methods.rst:

- ``_estimator`` holds :class:`HarmonicSources`, and ``_model`` the fitted arrays.
- ``_fit`` runs a fit: ``_samples`` prepares the data, ``_search`` and ``_climb`` find
  the spatial filters, and ``_assembly`` builds the model, for which ``_couplings`` and
  ``_partners`` tell harmonics from genuine coupling.
- ``_cleaning`` applies a model, with ``_removal`` (``extent="predicted"``) and
  ``_projection`` (``"projected"``). ``_refit`` adapts it to other data.
- ``_power``, ``_effect`` and ``_bursts`` measure the harmonics' part in a result.

Formulas share these symbols: ``x`` and ``y`` are the analytic signals of the
fundamental and of the harmonic band, ``s = F x`` the sources, ``w`` their warps
``|s| exp(i n arg s)``, and ``B`` the weights of the regression ``y = B w + rest``.
"""

from ._bursts import find_bursts
from ._correction import fit_harmonics, remove_harmonics
from ._effect import harmonic_effect
from ._effect_result import HarmonicEffect
from ._estimator import HarmonicSources
from ._fitted import read_harmonic_sources
from ._labels import label_time_courses
from ._power import harmonic_power
from ._rhythms import find_rhythms

__all__ = [
    "HarmonicEffect",
    "HarmonicSources",
    "find_bursts",
    "find_rhythms",
    "fit_harmonics",
    "harmonic_effect",
    "harmonic_power",
    "label_time_courses",
    "read_harmonic_sources",
    "remove_harmonics",
]
