"""From a saved file back to a fitted ``HarmonicSources``."""

from os import PathLike
from pathlib import Path

import mne

from ._estimator import HarmonicSources
from ._storage import read_model


def read_harmonic_sources(fname: str | PathLike[str]) -> HarmonicSources:
    """Read a model that :meth:`HarmonicSources.save` wrote.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    HarmonicSources
        The fitted model.
    """
    stages, info, settings = read_model(Path(fname).expanduser())
    # Before 0.6, only Latin-1 names stayed whole in the info.
    if info.ch_names != (names := settings.pop("names")):
        mne.rename_channels(info, dict(zip(info.ch_names, names, strict=True)))
    several, exclude = settings.pop("several", False), settings.pop("exclude", None)
    out = HarmonicSources(**settings)._keep(stages, info)  # noqa: SLF001
    multiples = sorted({stage.model.n for stage in stages})
    out.n = multiples if multiples[1:] else multiples[0]
    if several:
        out.fundamental = sorted({stage.bands[1] for stage in stages})
    else:
        out.fundamental, out.bands = (
            out.bands_[1],
            {n: out.bands_[n] for n in multiples},
        )
    out.exclude = out.exclude if exclude is None else exclude
    return out
