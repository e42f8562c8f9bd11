"""A fitted model as a table, with each source's place from a single-dipole scan."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from mne import Forward, Info
from mne.transforms import apply_trans
from pandas import DataFrame, Series, concat

from .._data.contacts import INTRACRANIAL
from .._head.lead_fields import check_forward, gain_of
from .._head.regions import Atlas, atlas_of, in_mri, mri_to_mni, regions_of
from .._head.setups import Setup, check_model
from .._settings import FITS, MISFIT_FREEDOM, REGULARIZATION, UNCERTAINTY
from .._signal.analytic import whitener
from .._utils.errors import InputError
from .._utils.types import Array, FilePath, LabelSpec
from ._model import SourceModel, Stage

#: If whitening leaves less than this share of a field, the data already lack it.
_SEEN = 1e-3


def source_table(
    model: SourceModel,
    info: Info,
    forward: Forward | None,
    labels: LabelSpec,
    subjects_dir: FilePath | None,
) -> DataFrame:
    """Return the table of ``HarmonicSources.to_data_frame``."""
    count = model.n_certain
    if forward is None and (labels is not None or subjects_dir is not None):
        raise InputError(
            "labels and subjects_dir tell of places in a forward model; give forward "
            "too."
        )
    coupled = model.coupled[:count]
    columns = {
        "source": np.arange(count),
        "channel": _channels(model, info)[:count],
        "harmonic_size": np.abs(model.own_coef[:count]),
        "harmonic_phase": np.angle(model.own_coef[:count]),
        "coherence": model.coherence[:count],
        "coupled": coupled,
        "pvalue": model.pvalues[:count],
        "partner_share": model.shares[:count],
        "partner_channel": _peaks(model, info, model.real_partners[:count]),
        "partner_coherence": np.where(coupled, model.partner_coherence[:count], np.nan),
    }
    table = DataFrame(columns)
    last_columns = {"kind": model.kinds.astype(str)}
    if model.recurs is not None:
        last_columns["in_both_halves"] = model.recurs[:count]
    if forward is None:
        return table.assign(**last_columns)
    table = table.join(_places(model, info, forward, labels)).assign(**last_columns)
    to_mni = mri_to_mni(forward["src"], subjects_dir)
    if to_mni is not None:
        for prefix in ("", "partner_"):
            places = table[[prefix + axis for axis in "xyz"]].to_numpy(float)
            places = 1000 * apply_trans(to_mni, in_mri(places, forward))
            table[[f"{prefix}mni_{axis}" for axis in "xyz"]] = places
    return table


def of_stages(tables: list[DataFrame], stages: list[Stage]) -> DataFrame:
    """Join the stages' tables, with columns for each row's rhythm and multiple."""
    for table, stage in zip(tables, stages, strict=True):
        table.insert(2, "frequency", float(np.mean(stage.bands[1])))
        table.insert(3, "n", stage.model.n)
    with_rows = [table for table in tables if len(table)]
    # Without any source, one empty table still gives the columns.
    table = concat(with_rows or tables[:1], ignore_index=True)
    return table.assign(source=table.index)


def _places(
    model: SourceModel, info: Info, forward: Forward, labels: LabelSpec
) -> DataFrame:
    """Return the columns that place the sources and partners in a forward model."""
    count = model.n_certain
    table = DataFrame(index=range(count))
    coupled = model.coupled[:count]
    scan = Scan(model, info, forward)
    src = forward["src"]
    has_named_parts = len(src) > 1 and all(space.get("seg_name") for space in src)
    fits_by_prefix: dict[str, dict[int, Place]] = {
        "": {k: scan.fit(model.patterns[k]) for k in range(count)},
        "partner_": {
            int(k): scan.fit(model.partners[k], model.spaces[k])
            for k in np.flatnonzero(coupled)
        },
    }
    for prefix, fits in fits_by_prefix.items():
        rows = [fit.row for fit in fits.values()]
        places = DataFrame(scan.places[rows], list(fits), ["x", "y", "z"], float)
        places["uncertainty"] = np.array([fit.uncertainty for fit in fits.values()])
        places["fit"] = np.array([fit.fit for fit in fits.values()])
        if labels is not None or has_named_parts:
            names = np.array(nearest_labels(forward, labels, rows), object)
            places["label"] = np.where(places.fit >= FITS, names, np.array(None))
        table = table.join(places.add_prefix(prefix))
    offsets = [table[f"partner_{axis}"] - table[axis] for axis in "xyz"]
    return table.assign(partner_distance=np.linalg.norm(offsets, axis=0))


def _sizes_by_type(noise: Array, types: Sequence[str]) -> Array:
    """Return by channel the root of the mean noise variance of the channel's type."""
    means = Series(np.diag(noise)).groupby(np.array(types)).transform("mean")
    return np.sqrt(means.replace(0, 1).to_numpy())


def _peaks(model: SourceModel, info: Info, patterns: Array) -> Array:
    """Return the name of each pattern's largest channel; None for a pattern of 0.

    Channel types are scaled by their noise, so that teslas compare with volts.
    """
    sizes = _sizes_by_type(model.noise, info.get_channel_types())
    names = np.array(info.ch_names, object)[np.abs(patterns / sizes).argmax(axis=1)]
    return np.where(patterns.any(axis=1), names, np.array(None))


def _channels(model: SourceModel, info: Info) -> Array:
    """Return the name of each source's channel.

    That is its pattern's peak or, if the channel that gives most of the source's signal
    is intracranial, that channel.
    """
    largest = (model.filters * model.patterns).argmax(axis=1)
    is_intracranial = np.isin(info.get_channel_types(), INTRACRANIAL)[largest]
    peaks = _peaks(model, info, model.patterns)
    return np.where(is_intracranial, np.array(info.ch_names, object)[largest], peaks)


class Place(NamedTuple):
    """A dipole of the forward model that fits a pattern."""

    #: The index of the dipole's position in the forward model.
    row: int
    #: The radius around it that probably holds the true place, in metres.
    uncertainty: float
    #: The share of the whitened pattern's power that the dipole explains.
    fit: float


class Scan:
    """The dipoles of a forward model, whitened by the harmonic band's residual.

    See "Places" in doc/methods.rst.
    """

    def __init__(self, model: SourceModel, info: Info, forward: Forward) -> None:
        check_forward(forward)
        self.used = np.diag(model.noise) > 0
        names = np.array(info.ch_names)[self.used].tolist()
        check_model(forward["info"], info, names, "forward")
        noise = model.noise[np.ix_(self.used, self.used)]
        sizes = _sizes_by_type(noise, info.get_channel_types(names))
        white = whitener(noise / np.outer(sizes, sizes))
        variances = 1 / np.vecdot(white, white)
        floor = REGULARIZATION * variances.mean()
        white = white * np.sqrt(variances / (variances + floor))[:, None] / sizes
        # A reference adds the same value to all electrodes, and SSP a multiple of each
        # of its vectors. With those fields projected out, it does not matter from which
        # channels either was computed.
        setup = Setup.of(info, names)
        removed_fields = np.column_stack([setup.projected, setup.eeg]).T
        remaining = [
            white @ field / np.linalg.norm(white @ field)
            for field in removed_fields
            if np.linalg.norm(white @ field) > _SEEN * np.linalg.norm(white * field)
        ]
        if remaining:
            white = _without(white, np.transpose(remaining))
        self.white = white
        self.places = forward["source_rr"]
        gain = white @ gain_of(forward, names)
        #: The whitened lead field, (n_dimensions, n_places, n_orientations).
        self.gain = gain.reshape(len(gain), len(self.places), -1)
        self.inverse = _inverse_grams(self.gain)

    def fit(self, pattern: Array, beside: Array | None = None) -> Place:
        """Return the dipole that best explains a real or complex pattern.

        The patterns ``beside`` are first projected out of it and of the lead field.
        """
        white_pattern = self.white @ pattern[self.used]
        gain = self.gain
        inverse = self.inverse
        if beside is not None:
            space = self.white @ beside[:, self.used].T
            white_pattern = _without(white_pattern, space)
            gain = _without(gain.reshape(len(gain), -1), space).reshape(gain.shape)
            inverse = _inverse_grams(gain)
        projections = np.tensordot([white_pattern.real, white_pattern.imag], gain, 1)
        explained = np.einsum("psi,sij,psj->s", projections, inverse, projections)
        explained /= np.vdot(white_pattern, white_pattern).real
        best = int(explained.argmax())
        misfit = np.maximum(1 - explained, 1e-6)
        distances = np.linalg.norm(self.places - self.places[best], axis=1)
        order = np.argsort(distances)
        # The uncertainty is the radius that holds most of a weight which falls with
        # each dipole's misfit. A small misfit is mostly the head model's error, and a
        # large one is noise, which has more degrees of freedom.
        of_model, of_noise = MISFIT_FREEDOM
        covered, fewest = UNCERTAINTY
        freedom = of_model + of_noise * len(white_pattern) * misfit[best]
        cumulative_weight = np.cumsum(
            np.exp(freedom * (1 - misfit[order] / misfit[best]))
        )
        n_dipoles = max(
            int(np.searchsorted(cumulative_weight, covered * cumulative_weight[-1])),
            fewest,
        )
        farthest = order[min(n_dipoles, len(order) - 1)]
        return Place(best, float(distances[farthest]), float(explained[best]))


def _inverse_grams(gain: Array) -> Array:
    """Return the inverse Gram matrix of the orientations at each place.

    It is regularised, since MEG is blind to one orientation.
    """
    gram = np.einsum("csi,csj->sij", gain, gain, optimize=True)
    ridge = 1e-4 * np.trace(gram, axis1=1, axis2=2)[:, None, None] + 1e-300
    return np.linalg.inv(gram + ridge * np.eye(gram.shape[1]))


def _without(values: Array, space: Array) -> Array:
    """Project the columns of ``space`` out of ``values``."""
    return values - space @ (np.linalg.pinv(space, 1e-6) @ values)


def nearest_labels(
    forward: Forward, labels: LabelSpec, rows: Sequence[int]
) -> list[str]:
    """Return the label of each dipole in ``rows``, or else the nearest label."""
    kind = forward["src"].kind
    vertices = [space["vertno"] for space in forward["src"]]
    atlas = atlas_of(labels, forward["src"])
    if atlas:
        places = in_mri(forward["source_rr"][list(rows)], forward)
        return Atlas(atlas[0], forward["src"]).nearest(places) if rows else []
    estimate_classes = {"surface": mne.SourceEstimate, "mixed": mne.MixedSourceEstimate}
    estimate_class = estimate_classes.get(kind, mne.VolSourceEstimate)
    empty = estimate_class(np.zeros((forward["nsource"], 1)), vertices, 0, 1)
    regions = regions_of(labels, forward["src"], empty)
    names = np.repeat(
        [region.name for region in regions], [len(region.rows) for region in regions]
    )
    places = forward["source_rr"]
    labelled = places[np.concatenate([region.rows for region in regions])]
    return [
        str(names[np.linalg.norm(labelled - places[row], axis=1).argmin()])
        for row in rows
    ]
