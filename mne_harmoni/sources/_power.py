"""``harmonic_power``: a harmonic's power overall, by condition and over time."""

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
from ._fitted import correction_name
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

    Use this to learn how much of a band, such as beta, is only the harmonic of a slower
    rhythm. For the harmonic's part in any other measure, use :func:`harmonic_effect`.

    The harmonic is the power that the sources of :class:`HarmonicSources`, and then
    each channel's own fundamental, predict in the band. It is corrected for the part
    that noise and the fundamental's band-pass keep them from predicting. See
    :ref:`power` for the method.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        The data: sensors or label time courses. Spikes and any evoked response are
        left out.
    %(model_fundamental)s
    %(harmonic)s
    correction : HarmonicSources | "spatial"
        A fitted model, or ``"spatial"`` to fit one on ``inst``. All of its sources
        count, whatever its ``exclude`` is.
    by : "condition" | "time" | list of str
        For Epochs, whether to give rows for each event name, for each time, or (as a
        list) for both. All rows share one model, of which only each source's gain is
        fitted again. By default there is one row for each channel.
    window : float
        With ``"time"`` in ``by``, the length in seconds of the window around each
        time. Successive windows overlap by half.
    baseline : tuple of float | str | None
        The baseline from which to report changes: ``(tmin, tmax)`` in seconds, which
        needs ``"time"`` in ``by``, or the name of a condition, which needs
        ``"condition"``. None reports no changes.
    bands : dict | None
        The band whose power is split, in Hz and keyed by ``n``, such as
        ``{2: (13, 30)}``. It does not affect the fit. It has sharp edges, so that the
        powers of neighbouring bands add up, and every multiple of the rhythm inside it
        counts as harmonic. None takes the model's band, which by default is as wide as
        the fundamental and has a band-pass's soft edges.
    %(head)s
    %(picks_reject_verbose)s

    Returns
    -------
    pandas.DataFrame
        A table indexed by ``channel``, after any ``condition`` and ``time`` (in
        seconds). Powers are mean squares of the band-passed data, in the data's units
        squared; see ``attrs["unit"]``. A flat channel has NaN. The table has the
        :ref:`methods of every result <results>`. Without ``by``, its attribute
        ``spectra`` holds the spectral densities of the first three columns.

        ``total``
            The band's power: the sum of ``background``, ``harmonic`` and ``other``.
        ``background``
            The power under the spectrum's 1/f fit. It does not change with time.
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
        If duration times bandwidth is under 60: a 4 Hz band needs 15 s.

    See Also
    --------
    harmonic_effect : Any measure or contrast, with and without the harmonic.
    HarmonicSources : Fit the model once, to use it for several recordings.
    mne_harmoni.viz.plot_harmonic_power : Draw the split of the spectrum.
    mne_harmoni.viz.plot_power_over_time : Draw the split over time within epochs.

    %(Idaji_Schaworonkow)s

    %(examples)s
    >>> power = mh.harmonic_power(raw, bands={2: (13, 30)})
    >>> bool(power.share_low.max() > 0)  # somewhere, beta surely holds a harmonic
    True
    """
    keys = [by] if isinstance(by, str) else list(by)
    for key in keys:
        check_option("by", key, ("condition", "time"))
    correction_name(correction, ["spatial"])
    n = harmonic_of(n, correction)
    window = check_positive("window", window)
    head = Reduction(labels, inverse, src, inverse_method, lambda2, mode)
    request = PowerRequest(
        inst, fundamental, (1, n), bands, correction, head, picks, reject_by_annotation
    )
    if keys:
        check_epochs(request.sensors, keys)
    check_baseline(request.sensors, keys, baseline)
    band = request.summed_band
    if band:
        # Refuse a band that the data cannot hold before the slow fit.
        with muted():
            request.sensors.for_bands({1: request.rhythm, n: band})
    nodes = request.nodes()
    assert isinstance(nodes, Nodes)
    nodes.warn_flat()
    # Subtracting the mean of k trials takes 1 / k of each trial's power, and leaves as
    # much of the other trials in it.
    n_trials = len({span.reader for span in nodes.spans})
    own_share = 1 - len(nodes.sensors.evoked) / n_trials
    sensors = nodes.sensors.induced()
    if keys:
        sensors = sensors.every_epoch()
    fit = nodes.fits[n]
    weights = nodes.weights
    if sensors is not nodes.sensors:
        nodes = sensors if weights is None else mixed(sensors, weights, nodes.names)
    with one_thread():
        other_fits = []
        if band:  # it may hold other multiples of the rhythm too
            other_fits = fits_beside(sensors, request.fitted, fit.model, band)
        split_of = partial(
            Split.of,
            sensors,
            nodes=nodes,
            weights=weights,
            band=band,
            own_share=own_share,
            highest=max([n, *(other_fit.model.n for other_fit in other_fits)]),
        )
        split = split_of(request.bands, fit.model, share_of_fit=fit.share_of_fit)
        beside = [
            split_of(
                other_fit.bands,
                other_fit.model,
                share_of_fit=other_fit.share_of_fit,
                like=split,
            )
            for other_fit in other_fits
        ]
        split = replace(split, beside=tuple(beside))
        return by_parts(split, keys, window, baseline) if keys else whole_table(split)


class PowerRequest(Request):
    """A request whose ``bands`` stay those of the fit, whatever band is summed."""

    watch = False  # spikes are left out of the power

    @property
    def method(self) -> str:
        """Always ``"spatial"``: even one signal needs a model for the attenuation."""
        return "spatial"

    @cached_property
    def summed_band(self) -> Band | None:
        """The band whose power is summed, if the caller or the model was given one."""
        n = self.ratio[1]
        given = given_bands(self.given, [n]).get(n)
        if self.model and not given and self.model.bands_[n] != self.bands[n]:
            return self.model.bands_[n]
        return given

    @cached_property
    def bands(self) -> dict[int, Band]:
        """The bands of the fit.

        They are the model's, or else the default bands. A given band is used only if
        the data's sampling rate or filter rules the default out.
        """
        if self.model:
            return self.fitted_bands
        n = self.ratio[1]
        sensors = self.sensors
        usual = harmonic_bands(self.rhythm, [n])
        if usual[n][1] < sensors.sfreq / 2 and sensors.passes(usual[n]):
            return usual
        return harmonic_bands(self.rhythm, [n], self.given)

    def fit(self) -> HarmonicSources:
        """Fit a model silently: a share of 0 already shows that it has no source."""
        with muted(), quietly(), mne.use_log_level("error"):
            return super().fit()


def check_baseline(
    recording: Recording, keys: Sequence[str], baseline: Baseline
) -> None:
    """Raise unless ``baseline`` is valid and suits ``keys``, the entries of ``by``."""
    if baseline is None:
        return
    key = "condition" if isinstance(baseline, str) else "time"
    if key not in keys:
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
    """Raise unless the data can be divided by ``keys``, the entries of ``by``."""
    first, *later_readers = recording.readers
    if "condition" in keys and recording.kind != "epochs":
        raise InputError("by='condition' needs Epochs, whose events name them.")
    if "time" in keys and (
        recording.kind == "raw"
        or any(
            (reader.n_times, reader.tmin) != (first.n_times, first.tmin)
            for reader in later_readers
        )
    ):
        raise InputError("by='time' needs epochs that all have the same times.")


def _conditions(recording: Recording) -> dict[str, list[int]]:
    """Return the indices of the readers (epochs) of each event name that has any."""
    by_name: dict[str, list[int]] = {}
    first = 0
    for epochs in recording.items:
        for name, code in epochs.event_id.items():
            readers_of_event = first + np.flatnonzero(epochs.events[:, 2] == code)
            by_name.setdefault(name, []).extend(readers_of_event.tolist())
        first += len(epochs)
    return {name: readers for name, readers in by_name.items() if readers}


def _windows(
    split: Split, columns: Array, window: float
) -> Iterator[tuple[float, Selection]]:
    """Yield the centre in seconds and the samples of each sliding window.

    Only the given ``columns`` of the split are used. Windows overlap by half, and a
    window with clean data from too few epochs is skipped.
    """
    first = split.nodes.readers[0]
    sfreq = split.nodes.sfreq
    window = max(window, 2 * split.bank.step / sfreq)
    times = first.tmin + split.samples[columns] / sfreq
    half = window / 2
    last = first.tmin + first.n_times / sfreq
    steps = np.arange(np.ceil(first.tmin / half - 1e-6) + 1, last / half - 1 + 1e-6)
    if not len(steps):
        raise InputError(f"window={window:g} is too long for these epochs.")
    for time in half * steps:
        is_inside = (times >= time - half - 1e-9) & (times < time + half - 1e-9)
        in_window = columns[is_inside]
        n_epochs = len(set(split.readers[in_window]))
        if n_epochs >= FEWEST_EPOCHS:
            # Adding 0.0 turns -0.0 into 0.0.
            yield round(float(time), 6) + 0.0, split.part(in_window, n_epochs)


def _during(split: Split, columns: Array, limits: tuple[float | None, ...]) -> Array:
    """Return the ``columns`` of the split that lie within ``limits``, in seconds."""
    times = split.nodes.readers[0].tmin + split.samples[columns] / split.nodes.sfreq
    first, last = (
        default if end is None else end
        for end, default in zip(limits, (-np.inf, np.inf), strict=True)
    )
    in_baseline = columns[(times >= first - 1e-9) & (times <= last + 1e-9)]
    if len(set(split.readers[in_baseline])) < FEWEST_EPOCHS:
        raise InputError(
            f"baseline={limits!r} holds clean data of fewer than {FEWEST_EPOCHS} "
            f"epochs, whose times run from {times.min():.3g} to {times.max():.3g} s."
        )
    return in_baseline


def by_parts(
    split: Split, keys: Sequence[str], window: float, baseline: Baseline
) -> DataFrame:
    """Return the power table with rows for each condition, each time, or both."""
    nodes = split.nodes
    bands = split.bank.bands
    everything = {"": list(range(len(nodes.readers)))}
    groups = _conditions(nodes) if "condition" in keys else everything
    tables = {}
    samples = {}
    references = {}
    with progress(len(groups), "Conditions") as bar:
        for name, readers in groups.items():
            columns = np.flatnonzero(np.isin(split.readers, readers))
            min_epochs = FEWEST_EPOCHS if "time" in keys or baseline else 1
            n_epochs = len(set(split.readers[columns]))
            if n_epochs < min_epochs:
                whose = f"The condition {name!r}" if name else "inst"
                raise InputError(
                    f"{whose} has {n_epochs} clean epochs, and needs {min_epochs}. "
                    "Drop it, or merge it with mne.epochs.combine_event_ids."
                )
            condition = of_readers(nodes, set(readers))
            share = split.background_share(*with_background(condition, bands))
            background = share * split.total(columns)
            if not isinstance(baseline, str | None):
                references[name] = _during(split, columns, baseline)
            whole = [(0.0, split.part(columns))]
            selections = _windows(split, columns, window) if "time" in keys else whole
            for time, selection in selections:
                tables[name, time] = power_table(split, selection, background)
                samples[name, time] = np.asarray(selection.at)
            bar.update()
    if baseline is not None:
        # The reference is the condition's baseline period, or else the same time in the
        # baseline condition.
        pairs = {
            (name, time): (at, references.get(name, samples.get((str(baseline), time))))
            for (name, time), at in samples.items()
        }
        for key, change_columns in changes(split, pairs, list(groups.values())):
            tables[key] = tables[key].assign(**change_columns)
    table = concat(tables, names=["condition", "time"])
    table = table.droplevel([key for key in ("condition", "time") if key not in keys])
    return HarmonicPower.of(table, band_attrs(split))


def changes(
    split: Split,
    pairs: Mapping[_Key, tuple[Array, Array | None]],
    conditions: Sequence[Sequence[int]],
) -> Iterator[tuple[_Key, dict[str, Array]]]:
    """Yield each key of ``pairs`` with the table columns of its change from baseline.

    A pair holds the split's columns that are measured and those of their baseline.
    ``conditions`` lists the readers of each condition. The intervals come from a
    jackknife over groups of epochs. Each group holds epochs of every condition, so a
    baseline is left out together with its epochs.
    """
    n_groups = min(N_GROUPS, *map(len, conditions))
    group = np.zeros_like(split.readers)
    for readers in conditions:
        in_condition = np.isin(split.readers, readers)
        epoch_numbers = np.unique(split.readers[in_condition], return_inverse=True)[1]
        group[in_condition] = epoch_numbers % n_groups
    cache: dict[bytes, Array] = {}

    def jackknife(at: Array) -> Array:
        """Return the harmonic, the remaining and the hidden power in some columns.

        The shape is (1 + n_groups, 3, n_nodes): first from all epochs, and then
        without each group in turn.
        """
        key = at.tobytes()
        if key not in cache:
            rows = []
            for subset in (at, *(at[group[at] != k] for k in range(n_groups))):
                n_epochs = len(set(split.readers[subset]))
                shares = split.shares(split.part(subset, n_epochs))
                hidden = shares.harmonic - shares.predicted
                rows.append([shares.harmonic, shares.total - shares.harmonic, hidden])
            cache[key] = np.array(rows)
        return cache[key]

    nodes = split.nodes
    units = np.where(nodes.flat, np.nan, nodes.units**2 / 2)
    with progress(len(pairs), "Changes") as bar:
        for key, (at, reference) in pairs.items():
            bar.update()
            if reference is None:  # too few of its epochs have this time
                continue
            change, *replicates = (jackknife(at) - jackknife(reference)) * units
            error = np.sqrt((n_groups - 1) * np.var(replicates, axis=0))
            half_width = special.stdtrit(n_groups - 1, 0.975) * error
            # Add the uncertainty of the correction for attenuation.
            half_width = np.hypot(half_width, 1.96 * ROUGH * change[2])
            columns = {
                f"{name}_change{end}": change[k] + side * half_width[k]
                for k, name in enumerate(("harmonic", "rest"))
                for end, side in (("", 0), ("_low", -1), ("_high", 1))
            }
            yield key, columns
