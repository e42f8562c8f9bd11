"""``analyze``, which runs every stage of the analysis of one recording."""

from __future__ import annotations

from collections.abc import Iterable
from typing import cast

from mne import Forward
from mne.beamformer import Beamformer
from mne.minimum_norm import InverseOperator

from .._data.bands import Bands, Fundamental, harmonic_bands
from .._data.objects import as_items, names_of
from .._data.recording import Recording
from .._utils.messages import Verbose, logged, noting, quietly
from .._utils.threads import one_thread
from .._utils.types import FilePath, LabelSpec, Picks, Sensors
from ..connectivity._corrections import CORRECTIONS
from ..sources import HarmonicSources
from ..sources._fitted import correction_name, fit_bands_of, part_of, stages_of
from ..sources._request import harmonic_of
from ._head import check_head
from ._options import Options, band_in
from ._result import HarmonicAnalysis
from ._routes import Route
from ._stages import Fitted, concluded, fundamental_of, routed, screened, summary_of
from ._summary import Account


@logged
def analyze(
    inst: Sensors | Iterable[Sensors],
    fundamental: Fundamental = "auto",
    n: int | None = None,
    *,
    bands: Bands = None,
    inverse: InverseOperator | Beamformer | None = None,
    labels: LabelSpec = None,
    forward: Forward | None = None,
    correction: HarmonicSources | str = "spatial",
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
    """Test whether a recording's cross-frequency coupling is more than harmonics.

    Brain rhythms are not sine waves. A rhythm at 10 Hz (the *fundamental*) therefore
    has a *harmonic* at 20 Hz, which looks like a beta rhythm that is coupled to the
    alpha. A harmonic comes from the same place as its rhythm, whereas genuine coupling
    has a *partner* elsewhere in the brain. This function separates the sources of the
    rhythm, tests each for a partner, and measures connectivity and power with and
    without the harmonics. Print the result to read its answer in a few sentences.

    For scalp EEG with standard channel names, ``analyze(raw)`` is enough. Give it a few
    minutes of data that are cleaned of artefacts and still hold both bands. To get
    cleaned data back, use :func:`remove_harmonics` instead, and to correct a measure of
    your own, :func:`harmonic_effect`.

    Parameters
    ----------
    inst : Raw | Epochs | list
        The sensor data, or a list of one person's runs, which are fitted together. Runs
        must have the same sensors in the same places, and the same sampling rate. The
        data are not modified.
    fundamental : tuple of float | "auto" | list of str
        The rhythm's band, as ``(fmin, fmax)`` in Hz. ``"auto"`` takes the band of the
        model in ``correction``, or else the band around the dominant spectral peak at
        4-14 Hz. A list of channels, such as ``["C3", "C4"]`` for mu, takes the band
        around their peak; the analysis still uses all channels.
    %(harmonic)s
    bands : dict | None
        The band in which to report power and within-band connectivity, as ``{n: (fmin,
        fmax)}`` in Hz, such as ``{2: (13, 30)}`` for beta. The sources and the
        cross-frequency networks are always measured at the harmonic. None reports the
        harmonic's band, or the band that a fitted model was given.
    inverse : InverseOperator | Beamformer | None
        The operator that takes the sensors to the brain regions in ``labels``. A
        beamformer needs ``forward`` too. With neither ``inverse`` nor ``forward``,
        scalp EEG is projected to a built-in template head, and other data are analysed
        at their sensors.
    labels : list of Label | path-like | str | None
        The brain regions between which connectivity is measured: a list of labels, a
        FreeSurfer annotation file, or the name of an atlas to download, as in
        :func:`~mne_harmoni.datasets.template_labels`. For a volume source space, see
        :func:`label_time_courses`. On the template head, None takes 100 geometric (not
        anatomical) parcels.
    forward : Forward | None
        The forward model, which serves to locate the sources and to mark the
        connections that are only leakage from others (*ghost edges*). With ``labels``
        but no ``inverse``, an inverse operator is made from it as for the template
        head. With neither, connectivity is measured between the sensors. None takes the
        template's forward model if the template head is used.
    correction : HarmonicSources | "spatial" | "harmoni" | "strict"
        How harmonics are removed from the networks. ``"spatial"`` unmixes the rhythm's
        sources and removes each source's harmonic from all signals. ``"harmoni"``
        (Idaji et al. 2022) and ``"strict"`` correct each signal separately; see
        :func:`mn_connectivity`. The sources are fitted and tested under all three. A
        fitted :class:`HarmonicSources` gives the spatial correction with its sources,
        channels and bands.
    screen : bool
        Whether to leave out the outlying channels and time spans that
        :func:`annotate_outliers` finds. Flat channels, and whatever is already marked
        as bad, are left out in any case.
    sensors : bool
        Whether to measure connectivity between the sensors even if the EEG could be
        projected to the template head. True excludes ``inverse`` and ``labels``.
    inverse_method : "eLORETA" | "sLORETA" | "dSPM" | "MNE"
        The method with which the inverse operator is applied.
    lambda2 : float
        The regularisation of the inverse operator, as in MNE: one over the squared SNR.
    spacing : "oct6" | "ico4" | "oct5" | "ico3"
        The template head's source grid: 8,196, 5,124, 2,052 or 1,284 sources.
    picks : str | array-like | slice | None
        The channels to use, by name, type or index. By default one kind is used: EEG if
        there are at least 16 good EEG channels, and else the most numerous kind. An
        inverse operator or a fitted model brings its channels with it, and allows
        neither ``picks`` nor ``exclude``.
    exclude : str | array-like | None
        The channels to leave out besides the bad ones, by name, type or index.
    condition : str | None
        The name of an annotation (Raw) or event (Epochs) to which the analysis is
        restricted. The bands and the regions' spatial filters still come from the whole
        recording, so that conditions can be compared. None uses all data.
    halves : bool
        Whether to also measure each half of the data with a separate model, for a
        study's split-half reliability; see ``HarmonicAnalysis.halves``.
    subjects_dir : path-like | None
        FreeSurfer's subjects folder, which gives the sources' MNI coordinates. None
        takes the folder that holds the file ``labels``, or else MNE's ``SUBJECTS_DIR``.
    %(verbose)s

    Returns
    -------
    HarmonicAnalysis
        The result, which prints as its answer. Its ``outcome`` is ``"coupling"``,
        ``"none"`` or ``"no rhythm"``, with a ``pvalue``. ``explained`` is the share of
        the apparent coupling that harmonics explain, and ``upper_bound`` the coherence
        that any genuine coupling stays under. It also holds the ``networks``, the
        ``power`` and a table of the sources, ``findings``.

    Raises
    ------
    ValueError
        If ``"auto"`` finds no peak, or the data are too short for the correction.

    See Also
    --------
    HarmonicAnalysis : The result's attributes, figures and report.
    remove_harmonics : Return the recording without its harmonics.
    harmonic_effect : Give any measure of yours with and without the harmonics.
    run_cohort : Analyse the recordings of a whole study.

    Notes
    -----
    The data are screened, and one :class:`HarmonicSources` is fitted on the sensors.
    With that model, :func:`harmonic_networks`,
    :func:`~mne_harmoni.stats.edge_significance` and :func:`harmonic_power` give the
    numbers. :doc:`/analysis` describes each step, and how to read the answer.

    The template head needs no download. It is used if at least 16, and at least half,
    of the EEG channels have a position or a standard name. Its forward model is
    computed once for each set of electrodes, and then cached.

    Genuine coupling within a few centimetres cannot be told from a harmonic; see
    :doc:`/limits`.

    %(Idaji_eLORETA)s

    %(examples)s
    >>> analysis = mh.analyze(raw)
    >>> analysis.outcome  # this head has ten alpha sources, and only their harmonics
    'none'
    >>> share, low, high = analysis.explained
    >>> bool(share > 0.9)  # harmonics explain nearly all of the apparent coupling
    True
    >>> figure = analysis.plot(show=False)  # the network before and after correction
    """
    if isinstance(picks, slice):
        inst = as_items(inst)
        picks = names_of(inst[0])[picks]
    n = harmonic_of(n, correction)
    options = Options(
        fundamental=fundamental,
        n=n,
        correction=cast(str, correction_name(correction, list(CORRECTIONS))),
        sensors=sensors,
        inverse_method=inverse_method,
        lambda2=lambda2,
        spacing=spacing,
        picks=picks,
        exclude=exclude,
        screen=screen,
        band=band_in(bands, n),
        inverse=inverse,
        labels=labels,
        forward=forward,
        subjects_dir=subjects_dir,
        model=correction if isinstance(correction, HarmonicSources) else None,
    ).checked()
    check_head(options)
    account = Account()
    with noting(account.warnings), quietly(), one_thread():
        runs, screened_options = screened(inst, options, account)
        route = routed(runs, screened_options, account)
        whole = Recording.open(route.runs, route.channels, load=True)
        fitted = _fitted(whole, route)
        summary = summary_of(route, whole, fitted, condition, halves, account.notes)
    return HarmonicAnalysis(concluded(summary, account, options))


def _fitted(whole: Recording, route: Route) -> Fitted:
    """Return the bands to analyse, from the user's model or else from the data."""
    options = route.options
    n = route.options.n
    if options.model is None:
        bands = harmonic_bands(fundamental_of(whole, route), [n])
        return Fitted(bands, at_peak=options.seeks_peak)
    model = part_of(options.model, "auto", [n])
    (stage,) = stages_of(model)
    reported_band = stage.given if stage.given != stage.bands[n] else None
    return Fitted(stage.bands, model, fit_bands_of(options.model), reported_band)
