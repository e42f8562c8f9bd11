"""``analyze``: screen, filter, fit, measure, test, answer."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from mne import Forward
from mne.beamformer import Beamformer
from mne.minimum_norm import InverseOperator
from pandas import DataFrame, concat

from .._data.bands import Bands, Fundamental, auto_band, harmonic_bands
from .._data.graph import Graph, as_graph
from .._data.objects import as_items, names_of
from .._data.peaks import ALPHA_RANGE, NoPeakError
from .._data.recording import Recording
from .._data.views import halved, holding, mixed
from .._head.label_filters import LabelFilters
from .._signal.spectra import Spectrum
from .._utils.messages import Verbose, logged, muted, noting, quietly
from .._utils.threads import one_thread
from .._utils.types import (
    Array,
    Band,
    FilePath,
    LabelSpec,
    Picks,
    Sensors,
    SpectralConnectivity,
)
from ..connectivity._ghosts import leakage_of
from ..connectivity._networks import network_set
from ..sources._estimator import as_estimator
from ..sources._fit import fit_silently
from ..sources._model import SourceModel
from ..sources._power_table import whole_table
from ..sources._projection import share_left
from ..stats._edges import EdgeSignificance
from ._answer import answer
from ._channels import as_runs, choose_channels, in_condition
from ._diagnostics import all_rhythms, describe_model, summarize, with_waveforms
from ._folders import record_of
from ._measures import describe_signals, measures_of, split_of
from ._networks import Nodes
from ._options import Options, band_in
from ._result import HarmonicAnalysis
from ._routes import Head, Route, take_route
from ._saving import Results
from ._screening import screen_runs
from ._summary import Account, Summary, decision_of


@logged
def analyze(
    inst: Sensors | Iterable[Sensors],
    fundamental: Fundamental = "auto",
    n: int = 2,
    *,
    bands: Bands = None,
    inverse: InverseOperator | Beamformer | None = None,
    labels: LabelSpec = None,
    forward: Forward | None = None,
    correction: str = "spatial",
    screen: bool = True,
    sensors: bool = False,
    inverse_method: str = "eLORETA",
    lambda2: float = 0.05,
    spacing: str = "oct6",
    picks: Picks = (),
    exclude: Picks = (),
    condition: str | None = None,
    halves: bool = False,
    subjects_dir: FilePath | None = None,
    verbose: Verbose = None,
) -> HarmonicAnalysis:
    """Tell how much of a recording's coupling is harmonics, and what remains.

    The data are screened, and each band is filtered once. One
    :class:`HarmonicSources` is fitted on the sensors. It serves the networks, their
    tests, the findings and the answer; see :doc:`/analysis` for the steps.

    Parameters
    ----------
    inst : Raw | Epochs | list
        The recording, or the runs of one person, which are fitted together. Runs must
        have the same sensors in the same places. Nothing is modified.
    fundamental : tuple of float | "auto"
        ``(fmin, fmax)`` in Hz, or ``"auto"`` for the alpha peak.
    n : int
        The harmonic, 2 or more.
    bands : dict | None
        The band whose power and connectivity are reported, such as ``{2: (13, 30)}``.
        The sources and the cross-frequency networks stay where the harmonic is.
    inverse : InverseOperator | Beamformer | None
        Takes the sensors to the labels. A beamformer needs ``forward`` too. Without
        either, scalp EEG goes to labels on the template head, and other data stay on
        their sensors.
    labels : list of Label | path-like | str | None
        The labels, an annotation file or the name of an atlas, as in
        :func:`~mne_harmoni.datasets.template_labels`; for a volume, as in
        :func:`label_time_courses`. The template has 100 geometric ones by default.
    forward : Forward | None
        To place the sources and to mark ghost edges. Without ``inverse``, it leads
        to ``labels`` as the template does, or the networks stay on the sensors.
    correction : "spatial" | "harmoni" | "strict"
        The correction of the networks, as in :func:`mn_connectivity`. The sources are
        fitted under each of them.
    screen : bool
        Whether to leave out what :func:`annotate_outliers` finds.
    sensors : bool
        Whether EEG is to stay on its sensors, without the template head.
    inverse_method, lambda2 : str, float
        Of the inverse operator, as in :func:`label_time_courses`.
    spacing : str
        The template's source grid.
    picks, exclude : str | array-like | None
        The channels to use and to leave out, by name, type or position. By default one
        kind is used: EEG if it has 16 channels, and else the most numerous. An inverse
        operator chooses its own.
    condition : str | None
        An annotation or event to which the analysis is cut down. The bands and label
        filters stay those of the whole, so that conditions can be compared.
    halves : bool
        Whether to also measure each half of the data with a model of its own, for a
        study's split-half reliability.
    subjects_dir : path-like | None
        FreeSurfer's folder, for the findings' MNI coordinates. By default it is the
        one that holds the file ``labels``, or else MNE's ``SUBJECTS_DIR``.
    %(verbose)s

    Returns
    -------
    HarmonicAnalysis
        It prints as its answer, and has that as numbers too: ``outcome``, ``pvalue``,
        ``explained`` and ``upper_bound``.

    Raises
    ------
    ValueError
        If ``"auto"`` finds no peak, or the data are too short for the correction.

    %(Idaji_eLORETA)s

    %(examples)s
    >>> analysis = mh.analyze(raw)
    >>> analysis.outcome  # this head has ten alpha sources, and only their harmonics
    'none'
    >>> figure = analysis.plot(show=False)
    """
    if isinstance(picks, slice):
        picks = names_of((inst := as_items(inst))[0])[picks]
    options = Options(
        fundamental,
        n,
        correction,
        sensors,
        inverse_method,
        lambda2,
        spacing,
        picks,
        exclude,
        screen,
        band_in(bands, n),
    ).checked()
    head = Head(inverse, labels, forward, subjects_dir).checked(options)
    account = Account()
    with noting(account.warnings), quietly(), one_thread():
        route = _prepared(inst, options, head, account)
        summary = _summary(route, options, condition, account, halves)
    account.warnings = list(dict.fromkeys(account.warnings))
    try:
        sentences = answer(summary, account)
    except Exception as error:  # the results are worth more than their description
        sentences = [f"The results could not be put into words: {error!r}"]
    record = record_of(options, head, sentences, decision_of(summary))
    return HarmonicAnalysis(Results(summary, account, record))


def band_of(inst: Iterable[Sensors], options: Options) -> Band:
    """Return the band that ``analyze`` would take for some runs, silently."""
    with muted(), quietly(), one_thread():
        route = _prepared(inst, options, Head(None, None, None), Account())
        whole = Recording.open(route.runs, route.channels, load=True)
        return _fundamental(whole, route, options)[0]


def _prepared(
    inst: Sensors | Iterable[Sensors], options: Options, head: Head, account: Account
) -> Route:
    runs = choose_channels(as_runs(inst), options, head, account.notes)
    account.left_out = screen_runs(
        runs, options, head.inverse is not None, account.notes
    )
    return take_route(runs, options, head, account)


def _summary(
    route: Route,
    options: Options,
    condition: str | None,
    account: Account,
    halves: bool,
) -> Summary:
    whole = Recording.open(route.runs, route.channels, load=True)
    band, peaked = _fundamental(whole, route, options)
    bands, sensors = harmonic_bands(band, [options.n]), whole
    if condition is not None:
        runs = in_condition(route.runs, condition, account.notes)
        sensors = Recording.open(runs, whole.names, load=True)
    sensors = sensors.for_bands(bands)
    if options.band:
        sensors.for_bands({1: band, options.n: options.band})
        account.notes.append(
            "The power and the harmonic-band networks are of {:g}-{:g} Hz.".format(
                *options.band
            )
        )
    held = holding(sensors, bands)
    filters = route.filters(held if condition is None else whole, bands, options)
    leakage = filters and route.forward and leakage_of(filters, route.forward)
    fit = fitted(held, bands, filters, options)
    del held  # the sensors' bands are large
    networks, tests = fit.measure(options.correction, ("fundamental", "harmonic"))
    explained = n_unmixed = None
    if "cross" in tests:
        explained, n_unmixed = fit.nodes.explained(options.correction, tests["cross"])
    model, nodes = fit.model, fit.nodes.recording
    estimator = (
        model
        if isinstance(model, str)
        else as_estimator(model, sensors, bands, share_left(sensors, bands, model))
    )

    findings = (
        estimator
        if isinstance(estimator, str)
        else describe_model(
            estimator,
            sensors,
            route.forward,
            route.naming_labels,
            route.head.subjects_dir,
        )
    )
    summary = summarize(networks, tests, route.drawn_labels(nodes.names), leakage)
    return replace(
        with_waveforms(summary, nodes),
        info=route.runs[0].info if route.head.inverse is None else None,
        signals=fit.signals(summary.cross),
        power=fit.power,
        rhythms=all_rhythms(sensors, estimator),
        findings=findings,
        n_unmixed=n_unmixed,
        at_peak=peaked,
        explained=explained,
        halves=of_halves(sensors, bands, filters, options) if halves else None,
    )


def _fundamental(
    sensors: Recording, route: Route, options: Options
) -> tuple[Band, bool]:
    """Return the band, and whether it is that of a peak."""
    if not isinstance(options.fundamental, str):
        return options.fundamental, False
    try:
        return auto_band(sensors), True
    except NoPeakError:  # a label may still show a peak that no sensor does
        filters = route.filters(
            sensors, harmonic_bands(ALPHA_RANGE, [options.n]), options
        )
        if filters is None:
            raise
    return auto_band(mixed(sensors, filters.weights, filters.names)), True


class Fitted(NamedTuple):
    """The nodes, and what the model gives there."""

    nodes: Nodes
    #: The model, or why there is none.
    model: SourceModel | str
    power: DataFrame | None
    #: The nodes in the band that is reported, if that is another.
    wide: Nodes | None
    #: The nodes' spectrum and its background, if the power has measured those.
    spectrum: tuple[Spectrum, Array] | None

    def measure(
        self, correction: str, within: tuple[str, ...], tested: bool = True
    ) -> tuple[dict[str, SpectralConnectivity], dict[str, EdgeSignificance]]:
        """Return the cross networks and some ``within`` bands, and their tests."""
        if self.wide is None:
            return self.nodes.measure(correction, ("cross", *within), tested)
        networks, tests = self.nodes.measure(correction, ("cross",), tested)
        others, more = self.wide.measure(correction, within, tested)
        both = networks | others
        return {
            k: both[k] for k in network_set(2, correction) if k in both
        }, tests | more

    def signals(self, cross: Graph) -> DataFrame:
        """Return a row for each node."""
        return describe_signals(self.nodes.recording, cross, self.power, self.spectrum)


def fitted(
    sensors: Recording,
    bands: Mapping[int, Band],
    filters: LabelFilters | None,
    options: Options,
) -> Fitted:
    """Fit sensors that hold their bands."""
    fit = power = wide = spectrum = None
    try:
        model: SourceModel | str = (
            fit := fit_silently(sensors, bands, options.n)
        ).model
    except (ValueError, MemoryError) as error:
        if options.correction == "spatial":
            raise
        model = str(error)
    if fit:
        power = whole_table(
            split := split_of(sensors, bands, fit.model, filters, options.band)
        )
        spectrum = None if sensors.evoked else (split.spectrum, split.floor)
        del split  # it is large
    if options.band:
        other = {1: bands[1], options.n: options.band}
        wide = Nodes.of(holding(sensors, other), filters, fit).refitted()
    return Fitted(Nodes.of(sensors, filters, fit), model, power, wide, spectrum)


def of_halves(
    sensors: Recording,
    bands: Mapping[int, Band],
    filters: LabelFilters | None,
    options: Options,
) -> DataFrame | None:
    """Return the measures of each half, or None if those are too short.

    One model for both would make their corrected values alike by itself.
    """
    tables = []
    for number, half in enumerate(halved(sensors), 1):
        try:
            with muted():
                held = holding(half.for_bands(bands), bands)
                fit = fitted(held, bands, filters, options)
                networks = fit.measure(options.correction, ("harmonic",), False)[0]
                signals = fit.signals(as_graph(networks["cross"]))
        except ValueError:
            return None
        tables.append(measures_of(networks, fit.power, signals).assign(half=number))
    return concat(tables)
