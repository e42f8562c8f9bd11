"""``harmonic_power``: of a whole recording, by condition and over time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from typing import TypeAlias, TypeVar

import mne
import numpy as np
from mne import SourceSpaces
from pandas import DataFrame, concat
from scipy import special

from .._data.bands import Bands, Fundamental, given_bands, harmonic_bands
from .._data.peaks import with_background
from .._data.recording import Recording
from .._data.views import mixed, of_readers
from .._head.label_filters import Reduction
from .._settings import FEWEST_EPOCHS, N_GROUPS, ROUGH
from .._utils.checks import check_option, check_positive
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged, muted, progress, quietly
from .._utils.threads import one_thread
from .._utils.types import Array, Band, Inst, LabelSpec, Operator, Picks
from ._estimator import HarmonicSources
from ._fitted import name_of
from ._multiples import fits_beside
from ._nodes import Nodes
from ._power_split import Split
from ._power_table import HarmonicPower, band_attrs, power_table, whole_table
from ._request import Request, harmonic_of
from ._source_gains import Selection

Baseline: TypeAlias = tuple[float | None, float | None] | str | None

_Key = TypeVar("_Key")


@logged
def harmonic_power(
    inst: Inst,
    fundamental: Fundamental = "auto",
    n: int | None = None,
    *,
    correction: HarmonicSources | str = "spatial",
    by: str | Sequence[str] = (),
    window: float = 0.5,
    baseline: Baseline = None,
    bands: Bands = None,
    labels: LabelSpec = None,
    inverse: Operator | None = None,
    src: SourceSpaces | None = None,
    inverse_method: str = "eLORETA",
    lambda2: float = 0.05,
    mode: str = "pca_flip",
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> DataFrame:
    """Split the power of a band into background, harmonic and other rhythm.

    The harmonic is what the sources of :class:`HarmonicSources`, and then each
    channel's own fundamental, predict in the band, plus what noise and the
    fundamental's band-pass keep them from predicting. See :ref:`power` for the method.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        Sensors or label time courses. Spikes and any evoked response are left out.
    %(model_fundamental)s
    %(harmonic)s
    correction : HarmonicSources | "spatial"
        A fitted model, or ``"spatial"`` to fit one on ``inst``. All of its sources
        count, whatever its ``exclude`` is.
    by : "condition" | "time" | list of str
        For Epochs: give rows for each event name, for each time, or both. All share
        one model, of which only each source's gain is fitted again.
    window : float
        The seconds around each time that count for it. Times lie half as far apart.
    baseline : tuple of float | str | None
        Add the change from ``(tmin, tmax)`` in seconds, which needs ``"time"`` in
        ``by``, or from the condition of this name, which needs ``"condition"``.
    bands : dict | None
        The band to add up, such as ``{2: (13, 30)}``. It does not bear on the fit, and
        has sharp edges, so that the powers of neighbouring bands add. Every multiple
        that it holds counts as harmonic. By default it is that of the model: as wide as
        the fundamental, with a band-pass's soft edges.
    %(head)s
    %(picks_reject_verbose)s

    Returns
    -------
    pandas.DataFrame
        Indexed by ``channel``, after any ``condition`` and ``time``. Powers are mean
        squares of the band-passed data, in their units. A flat channel has NaN. It
        has the :ref:`methods of every result <results>`, and without ``by`` the
        ``spectra`` of the first three columns.

        ``total``
            The sum of the next three.
        ``background``
            What lies under the spectrum's 1/f fit. It does not change with time.
        ``harmonic``, ``predicted``
            The harmonic, and the part of it that a correction can subtract.
        ``other``
            The rest: rhythms of their own, and partners. Chance or a poor fit of the
            background can make it negative; ``total - harmonic`` needs no such fit.
        ``share``, ``share_low``, ``share_high``
            ``harmonic / total``, from 0 to 1, and its approximate 95% interval.
        ``harmonic_change``, ``rest_change``
            With ``baseline``: the change of ``harmonic`` and of ``total - harmonic``,
            each with the ends ``_low`` and ``_high`` of its 95% interval over epochs.

    Raises
    ------
    ValueError
        If duration times bandwidth is under 60, as for 15 s of a 4 Hz band.

    See Also
    --------
    mne_harmoni.viz.plot_harmonic_power, mne_harmoni.viz.plot_power_over_time

    %(Idaji_Schaworonkow)s

    %(examples)s
    >>> power = mh.harmonic_power(raw, bands={2: (13, 30)})
    >>> bool(power.share_low.max() > 0)  # somewhere, beta surely holds a harmonic
    True
    """
    keys = [by] if isinstance(by, str) else list(by)
    for key in keys:
        check_option("by", key, ("condition", "time"))
    name_of(correction, ["spatial"])
    n, window = harmonic_of(n, correction), check_positive("window", window)
    head = Reduction(labels, inverse, src, inverse_method, lambda2, mode)
    request = PowerRequest(
        inst, fundamental, (1, n), bands, correction, head, picks, reject_by_annotation
    )
    if keys:
        check_epochs(request.sensors, keys)
    check_baseline(request.sensors, keys, baseline)
    if band := request.summed_band:
        with muted():
            request.sensors.for_bands({1: request.rhythm, n: band})
    nodes = request.nodes()
    assert isinstance(nodes, Nodes)
    nodes.warn_flat()
    # The mean of k trials takes 1 / k of each, and leaves as much of the others there.
    n_trials = len({span.reader for span in nodes.spans})
    own_share = 1 - len(nodes.sensors.evoked) / n_trials
    sensors = nodes.sensors.induced()
    sensors = sensors.every_epoch() if keys else sensors
    fit, weights = nodes.fits[n], nodes.weights
    if sensors is not nodes.sensors:
        nodes = sensors if weights is None else mixed(sensors, weights, nodes.names)
    with one_thread():
        others = fits_beside(sensors, request.fitted, fit.model, band) if band else []
        split_of = partial(
            Split.of,
            sensors,
            nodes=nodes,
            weights=weights,
            band=band,
            own_share=own_share,
            highest=max([n, *(other.model.n for other in others)]),
        )
        split = split_of(request.bands, fit.model, share_of_fit=fit.share_of_fit)
        beside = [
            split_of(one.bands, one.model, share_of_fit=one.share_of_fit, like=split)
            for one in others
        ]
        split = replace(split, beside=tuple(beside))
        return by_parts(split, keys, window, baseline) if keys else whole_table(split)


class PowerRequest(Request):
    """The harmonic is measured where it is fitted, whatever band is added up."""

    watch = False  # spikes are left out of the power

    @property
    def method(self) -> str:
        """Even one signal gets a model, whose sources give the attenuation."""
        return "spatial"

    @cached_property
    def summed_band(self) -> Band | None:
        """The band to add up, if one was given here or to the model."""
        n = self.ratio[1]
        given = given_bands(self.given, [n]).get(n)
        if self.model and not given and self.model.bands_[n] != self.bands[n]:
            return self.model.bands_[n]
        return given

    @cached_property
    def bands(self) -> dict[int, Band]:
        """The usual bands, unless the data hold only the one that was given."""
        if self.model:
            return self.fitted_bands
        n, sensors = self.ratio[1], self.sensors
        usual = harmonic_bands(self.rhythm, [n])
        if usual[n][1] < sensors.sfreq / 2 and sensors.passes(usual[n]):
            return usual
        return harmonic_bands(self.rhythm, [n], self.given)

    def fit(self) -> HarmonicSources:
        """Fit a model; a share of 0 says well enough that it found no source."""
        with muted(), quietly(), mne.use_log_level("error"):
            return super().fit()


def check_baseline(
    recording: Recording, keys: Sequence[str], baseline: Baseline
) -> None:
    if baseline is None:
        return
    if (key := "condition" if isinstance(baseline, str) else "time") not in keys:
        raise InputError(f"baseline={baseline!r} needs {key!r} in by.")
    if isinstance(baseline, str):
        check_option("baseline", baseline, list(_conditions(recording)))
    elif (
        not isinstance(baseline, tuple | list)
        or len(baseline) != 2
        or not all(isinstance(end, Real | None) for end in baseline)
    ):
        raise TypeError(
            f"baseline must be (tmin, tmax) or a condition's name; got {baseline!r}."
        )


def check_epochs(recording: Recording, keys: Sequence[str]) -> None:
    first, *others = recording.readers
    if "condition" in keys and recording.kind != "epochs":
        raise InputError("by='condition' needs Epochs, whose events name them.")
    if "time" in keys and (
        recording.kind == "raw"
        or any((one.n_times, one.tmin) != (first.n_times, first.tmin) for one in others)
    ):
        raise InputError("by='time' needs epochs that all have the same times.")


def _conditions(recording: Recording) -> dict[str, list[int]]:
    """Return the readers of each event name."""
    found: dict[str, list[int]] = {}
    first = 0
    for epochs in recording.items:
        for name, code in epochs.event_id.items():
            own = first + np.flatnonzero(epochs.events[:, 2] == code)
            found.setdefault(name, []).extend(own.tolist())
        first += len(epochs)
    return {name: readers for name, readers in found.items() if readers}


def _windows(
    split: Split, among: Array, window: float
) -> Iterator[tuple[float, Selection]]:
    """Yield each time that enough epochs have, and its samples."""
    first, sfreq = split.nodes.readers[0], split.nodes.sfreq
    window = max(window, 2 * split.bank.step / sfreq)
    times, half = first.tmin + split.samples[among] / sfreq, window / 2
    last = first.tmin + first.n_times / sfreq
    steps = np.arange(np.ceil(first.tmin / half - 1e-6) + 1, last / half - 1 + 1e-6)
    if not len(steps):
        raise InputError(f"window={window:g} is too long for these epochs.")
    for time in half * steps:
        at = among[(times >= time - half - 1e-9) & (times < time + half - 1e-9)]
        if (count := len(set(split.readers[at]))) >= FEWEST_EPOCHS:
            yield round(float(time), 6) + 0.0, split.part(at, count)


def _during(split: Split, among: Array, limits: tuple[float | None, ...]) -> Array:
    """Return the samples of a baseline."""
    times = split.nodes.readers[0].tmin + split.samples[among] / split.nodes.sfreq
    first, last = (
        default if end is None else end
        for end, default in zip(limits, (-np.inf, np.inf), strict=True)
    )
    at = among[(times >= first - 1e-9) & (times <= last + 1e-9)]
    if len(set(split.readers[at])) < FEWEST_EPOCHS:
        raise InputError(
            f"baseline={limits!r} holds clean data of fewer than {FEWEST_EPOCHS} "
            f"epochs, whose times run from {times.min():.3g} to {times.max():.3g} s."
        )
    return at


def by_parts(
    split: Split, keys: Sequence[str], window: float, baseline: Baseline
) -> DataFrame:
    nodes, bands = split.nodes, split.bank.bands
    everything = {"": list(range(len(nodes.readers)))}
    groups = _conditions(nodes) if "condition" in keys else everything
    tables, samples, references = {}, {}, {}
    with progress(len(groups), "Conditions") as bar:
        for name, readers in groups.items():
            among = np.flatnonzero(np.isin(split.readers, readers))
            least = FEWEST_EPOCHS if "time" in keys or baseline else 1
            if (count := len(set(split.readers[among]))) < least:
                whose = f"The condition {name!r}" if name else "inst"
                raise InputError(
                    f"{whose} has {count} clean epochs, and needs {least}. Drop it, or "
                    "merge it with mne.epochs.combine_event_ids."
                )
            own = of_readers(nodes, set(readers))
            share = split.background_share(*with_background(own, bands))
            background = share * split.total(among)
            if not isinstance(baseline, str | None):
                references[name] = _during(split, among, baseline)
            whole = [(0.0, split.part(among))]
            parts = _windows(split, among, window) if "time" in keys else whole
            for time, part in parts:
                tables[name, time] = power_table(split, part, background)
                samples[name, time] = np.asarray(part.at)
            bar.update()
    if baseline is not None:
        pairs = {
            (name, time): (at, references.get(name, samples.get((str(baseline), time))))
            for (name, time), at in samples.items()
        }
        for key, columns in changes(split, pairs, list(groups.values())):
            tables[key] = tables[key].assign(**columns)
    table = concat(tables, names=["condition", "time"])
    table = table.droplevel([key for key in ("condition", "time") if key not in keys])
    return HarmonicPower.of(table, band_attrs(split))


def changes(
    split: Split,
    pairs: Mapping[_Key, tuple[Array, Array | None]],
    conditions: Sequence[Sequence[int]],
) -> Iterator[tuple[_Key, dict[str, Array]]]:
    """Yield the columns for each pair of some samples and their reference.

    Each group holds epochs of every condition, so a baseline stays with its epochs.
    """
    count, group = min(N_GROUPS, *map(len, conditions)), np.zeros_like(split.readers)
    for readers in conditions:
        own = np.isin(split.readers, readers)
        group[own] = np.unique(split.readers[own], return_inverse=True)[1] % count
    known: dict[bytes, Array] = {}

    def parts(at: Array) -> Array:
        """Return (all and then without each group, part, node)."""
        if (key := at.tobytes()) not in known:
            rows = []
            for own in (at, *(at[group[at] != k] for k in range(count))):
                found = split.shares(split.part(own, len(set(split.readers[own]))))
                hidden = found.harmonic - found.predicted
                rows.append([found.harmonic, found.total - found.harmonic, hidden])
            known[key] = np.array(rows)
        return known[key]

    nodes = split.nodes
    units = np.where(nodes.flat, np.nan, nodes.units**2 / 2)
    with progress(len(pairs), "Changes") as bar:
        for key, (at, reference) in pairs.items():
            bar.update()
            if reference is None:  # too few of its epochs have this time
                continue
            change, *others = (parts(at) - parts(reference)) * units
            error = np.sqrt((count - 1) * np.var(others, axis=0))
            reach = special.stdtrit(count - 1, 0.975) * error
            reach = np.hypot(reach, 1.96 * ROUGH * change[2])
            columns = {
                f"{name}_change{end}": change[k] + side * reach[k]
                for k, name in enumerate(("harmonic", "rest"))
                for end, side in (("", 0), ("_low", -1), ("_high", 1))
            }
            yield key, columns
