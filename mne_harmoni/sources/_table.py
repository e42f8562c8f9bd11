"""A fitted model as a table, with a row for each source."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from mne.transforms import apply_trans

from .._inverse.anatomy import in_mri, mri_to_mni
from .._utils.types import Array, FilePath, LabelSpec
from ._locate import FITS, Place, Scan, nearest_labels
from ._model import SourceModel, Stage

if TYPE_CHECKING:
    from mne import Forward, Info
    from pandas import DataFrame


def table_of(
    model: SourceModel,
    info: Info,
    forward: Forward | None,
    labels: LabelSpec,
    subjects_dir: FilePath | None,
) -> DataFrame:
    """Return the table of ``HarmonicSources.to_data_frame``."""
    from pandas import DataFrame

    count = model.n_certain
    if forward is None and (labels is not None or subjects_dir is not None):
        raise ValueError(
            "labels and subjects_dir tell of places in a forward model; give forward "
            "too."
        )
    coupled = model.coupled[:count]
    table = DataFrame(
        {
            "source": np.arange(count),
            "channel": _peaks(model, info, model.patterns[:count]),
            "harmonic_size": np.abs(model.own_coef[:count]),
            "harmonic_phase": np.angle(model.own_coef[:count]),
            "coherence": model.coherence[:count],
            "coupled": coupled,
            "pvalue": model.pvalues[:count],
            "partner_share": model.shares[:count],
            "partner_channel": _peaks(model, info, model.real_partners[:count]),
            "partner_coherence": np.where(
                coupled, model.partner_coherence[:count], np.nan
            ),
        }
    )
    last = {"kind": model.kinds.astype(str)}
    if model.recurs is not None:
        last["in_both_halves"] = model.recurs[:count]
    if forward is None:
        return table.assign(**last)
    table = table.join(_places(model, info, forward, labels)).assign(**last)
    if (to_mni := mri_to_mni(forward["src"], subjects_dir)) is not None:
        for prefix in ("", "partner_"):
            places = table[[prefix + axis for axis in "xyz"]].to_numpy(float)
            places = 1000 * apply_trans(to_mni, in_mri(places, forward))
            table[[f"{prefix}mni_{axis}" for axis in "xyz"]] = places
    return table


def joined(tables: list[DataFrame], stages: list[Stage]) -> DataFrame:
    """Return the rows of several stages as one table that says whose each is."""
    from pandas import concat

    for table, stage in zip(tables, stages, strict=True):
        table.insert(2, "frequency", float(np.mean(stage.bands[1])))
        table.insert(3, "n", stage.model.n)
    table = concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)
    return table.assign(source=table.index)


def _places(
    model: SourceModel, info: Info, forward: Forward, labels: LabelSpec
) -> DataFrame:
    """Return the columns that a forward model adds."""
    from pandas import DataFrame

    count = model.n_certain
    table, coupled = DataFrame(index=range(count)), model.coupled[:count]
    scan, src = Scan(model, info, forward), forward["src"]
    has_named_parts = len(src) > 1 and all(part.get("seg_name") for part in src)
    ends: dict[str, dict[int, Place]] = {
        "": {k: scan.fit(model.patterns[k]) for k in range(count)},
        "partner_": {
            int(k): scan.fit(model.partners[k], model.spaces[k])
            for k in np.flatnonzero(coupled)
        },
    }
    for prefix, fits in ends.items():
        rows = [fit.row for fit in fits.values()]
        places = DataFrame(scan.places[rows], list(fits), ["x", "y", "z"], float)
        places["uncertainty"] = np.array([fit.uncertainty for fit in fits.values()])
        places["fit"] = np.array([fit.fit for fit in fits.values()])
        if labels is not None or has_named_parts:
            names = np.array(nearest_labels(forward, labels, rows), object)
            places["label"] = np.where(places.fit >= FITS, names, np.array(None))
        table = table.join(places.add_prefix(prefix))
    steps = [table[f"partner_{axis}"] - table[axis] for axis in "xyz"]
    return table.assign(partner_distance=np.linalg.norm(steps, axis=0))


def _peaks(model: SourceModel, info: Info, patterns: Array) -> Array:
    """Name each pattern's largest channel; tesla must count as much as volts."""
    types, noise = (
        np.array(info.get_channel_types()),
        np.diag(model.noise),
    )
    sizes = np.sqrt([noise[types == kind].mean() or 1.0 for kind in types])
    names = np.array(info.ch_names, object)[np.abs(patterns / sizes).argmax(axis=1)]
    return np.where(patterns.any(axis=1), names, np.array(None))
