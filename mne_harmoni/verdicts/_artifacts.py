"""Whether coupling is left over from artefacts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._recording.objects import kind_of
from .._utils.messages import Verbose, logged
from .._utils.types import Inst, Sensors
from ..comodulograms import comodulogram

if TYPE_CHECKING:
    from mne.preprocessing import ICA
    from pandas import DataFrame


@logged
def artifact_match(
    inst: Inst,
    artifacts: ICA | Sensors,
    method: str = "bicoherence",
    *,
    verbose: Verbose = None,
    **kwargs: Any,
) -> DataFrame:
    """Measure how closely the cleaned data's comodulogram matches the artefacts'.

    A close match suggests that the coupling is left over from muscle or eye
    activity (Giehl et al. 2021). Limit ``f1`` and ``f2`` to the coupling in question.

    Parameters
    ----------
    inst : Raw | Epochs
        With an ICA, the data before it was applied. Otherwise the cleaned data.
    artifacts : ICA | Raw | Epochs
        An ICA with its ``exclude`` set, or the artefacts alone on the same channels.
    method : str
        As in :func:`comodulogram`.
    verbose : bool | str | int | None
        MNE's log level for this call.
    **kwargs
        Passed on to :func:`comodulogram`.

    Returns
    -------
    pandas.DataFrame
        Indexed by channel. ``r`` is the correlation of the two comodulograms over
        their cells, and ``clean`` and ``artifact`` are their means.
        ``attrs["spatial_r"]`` is the correlation of those means over channels.
    """
    from pandas import DataFrame
    from xarray import corr

    if method == "bispectrum":
        raise ValueError("method must be real-valued; use 'bicoherence'.")
    if isinstance(artifacts, mne.preprocessing.ICA):
        inst, artifacts = _split(inst, artifacts)
    clean = comodulogram(inst, method, **kwargs)
    names = clean.channel.values.tolist()
    rejected = comodulogram(artifacts, method, **(kwargs | {"picks": names}))
    cells = ["f1", "f2"]
    means = clean.mean(cells), rejected.mean(cells)
    columns = {
        "r": corr(clean, rejected, cells),
        "clean": means[0],
        "artifact": means[1],
    }
    table = DataFrame({name: values.to_series() for name, values in columns.items()})
    table.attrs["spatial_r"] = float(corr(*means)) if len(names) > 2 else np.nan
    return table


def _split(inst: Sensors, ica: ICA) -> tuple[Sensors, Sensors]:
    """Return the data without the rejected components, and those alone."""
    if kind_of(inst) == "stc" or not len(ica.exclude):
        raise ValueError("An ICA needs a Raw or Epochs, and components in ica.exclude.")
    with mne.use_log_level(False):
        whole = ica.apply(
            inst.copy().load_data(), include=list(range(ica.n_components_))
        )
        clean = ica.apply(inst.copy().load_data())
        kept = clean.get_data(ica.ch_names)
        # Saving rounds cleaned data, so a trace of the components is always back.
        sources = ica.get_sources(whole).get_data()
        sizes = np.nanstd(
            np.moveaxis(sources, -2, 0).reshape(ica.n_components_, -1), axis=1
        )
        if sizes[ica.exclude].max() < 0.01 * np.delete(sizes, ica.exclude).min(
            initial=sizes.max()
        ):
            raise ValueError(
                "The rejected components are not in inst. Pass the data from before "
                "ica.apply."
            )
        picks = [whole.ch_names.index(name) for name in ica.ch_names]
        whole.apply_function(lambda data: data - kept, picks, channel_wise=False)
    return clean.pick(ica.ch_names), whole
