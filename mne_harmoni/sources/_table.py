"""A fitted model as a table, with each source's place from a scan of one dipole."""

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

_SEEN = 1e-3  # with less of a field than this, the data have lost it already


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


def of_stages(tables: list[DataFrame], stages: list[Stage]) -> DataFrame:
    """Return the rows of several stages as one table that says whose each is."""
    for table, stage in zip(tables, stages, strict=True):
        table.insert(2, "frequency", float(np.mean(stage.bands[1])))
        table.insert(3, "n", stage.model.n)
    table = concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)
    return table.assign(source=table.index)


def _places(
    model: SourceModel, info: Info, forward: Forward, labels: LabelSpec
) -> DataFrame:
    """Return the columns that a forward model adds."""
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


def _sizes_by_type(noise: Array, types: Sequence[str]) -> Array:
    means = Series(np.diag(noise)).groupby(np.array(types)).transform("mean")
    return np.sqrt(means.replace(0, 1).to_numpy())


def _peaks(model: SourceModel, info: Info, patterns: Array) -> Array:
    """Name each pattern's largest channel; tesla must count as much as volts."""
    sizes = _sizes_by_type(model.noise, info.get_channel_types())
    names = np.array(info.ch_names, object)[np.abs(patterns / sizes).argmax(axis=1)]
    return np.where(patterns.any(axis=1), names, np.array(None))


def _channels(model: SourceModel, info: Info) -> Array:
    """Name each source's peak, or the intracranial channel that gives most of it."""
    largest = (model.filters * model.patterns).argmax(axis=1)
    is_inside = np.isin(info.get_channel_types(), INTRACRANIAL)[largest]
    peaks = _peaks(model, info, model.patterns)
    return np.where(is_inside, np.array(info.ch_names, object)[largest], peaks)


class Place(NamedTuple):
    """A dipole of the forward model that fits a pattern."""

    row: int
    #: The radius around it that probably holds the true place, in metres.
    uncertainty: float
    #: The share of the pattern that it explains.
    fit: float


class Scan:
    """The dipoles of a forward model, whitened by the harmonic band's rest."""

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
        # A reference adds the same to all electrodes, and SSP a multiple of each of its
        # vectors. Without those fields it does not matter which channels either used.
        setup = Setup.of(info, names)
        taken = np.column_stack([setup.projected, setup.eeg]).T
        if seen := [
            white @ field / np.linalg.norm(white @ field)
            for field in taken
            if np.linalg.norm(white @ field) > _SEEN * np.linalg.norm(white * field)
        ]:
            white = _without(white, np.transpose(seen))
        self.white, self.places = white, forward["source_rr"]
        gain = white @ gain_of(forward, names)
        self.gain = gain.reshape(len(gain), len(self.places), -1)
        self.inverse = _inverse_grams(self.gain)

    def fit(self, pattern: Array, beside: Array | None = None) -> Place:
        """Return the best place for a pattern.

        The patterns ``beside`` may explain what they can first.
        """
        seen, gain, inverse = self.white @ pattern[self.used], self.gain, self.inverse
        if beside is not None:
            space = self.white @ beside[:, self.used].T
            seen = _without(seen, space)
            gain = _without(gain.reshape(len(gain), -1), space).reshape(gain.shape)
            inverse = _inverse_grams(gain)
        parts = np.tensordot([seen.real, seen.imag], gain, 1)
        explained = np.einsum("psi,sij,psj->s", parts, inverse, parts)
        explained /= np.vdot(seen, seen).real
        best, misfit = int(explained.argmax()), np.maximum(1 - explained, 1e-6)
        distances = np.linalg.norm(self.places - self.places[best], axis=1)
        order = np.argsort(distances)
        # A small misfit is mostly the head model's, and a large one is noise.
        (of_model, of_noise), (covered, fewest) = MISFIT_FREEDOM, UNCERTAINTY
        freedom = of_model + of_noise * len(seen) * misfit[best]
        belief = np.cumsum(np.exp(freedom * (1 - misfit[order] / misfit[best])))
        enough = max(int(np.searchsorted(belief, covered * belief[-1])), fewest)
        reach = order[min(enough, len(order) - 1)]
        return Place(best, float(distances[reach]), float(explained[best]))


def _inverse_grams(gain: Array) -> Array:
    """Invert the products of each place's dipoles; MEG is blind to one of them."""
    gram = np.einsum("csi,csj->sij", gain, gain, optimize=True)
    ridge = 1e-4 * np.trace(gram, axis1=1, axis2=2)[:, None, None] + 1e-300
    return np.linalg.inv(gram + ridge * np.eye(gram.shape[1]))


def _without(values: Array, space: Array) -> Array:
    return values - space @ (np.linalg.pinv(space, 1e-6) @ values)


def nearest_labels(
    forward: Forward, labels: LabelSpec, rows: Sequence[int]
) -> list[str]:
    """Return the label of each source, or the nearest one if it lies in none."""
    kind, vertices = forward["src"].kind, [part["vertno"] for part in forward["src"]]
    if atlas := atlas_of(labels, forward["src"]):
        places = in_mri(forward["source_rr"][list(rows)], forward)
        return Atlas(atlas[0], forward["src"]).nearest(places) if rows else []
    estimates = {"surface": mne.SourceEstimate, "mixed": mne.MixedSourceEstimate}
    estimate = estimates.get(kind, mne.VolSourceEstimate)
    empty = estimate(np.zeros((forward["nsource"], 1)), vertices, 0, 1)
    regions = regions_of(labels, forward["src"], empty)
    names = np.repeat([r.name for r in regions], [len(r.rows) for r in regions])
    places = forward["source_rr"]
    labelled = places[np.concatenate([region.rows for region in regions])]
    return [
        str(names[np.linalg.norm(labelled - places[row], axis=1).argmin()])
        for row in rows
    ]
