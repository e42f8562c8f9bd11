"""``analyze``: screen, filter, fit, measure, test, answer."""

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
from ..sources._fitted import fit_bands_of, name_of, part_of, stages_of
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
    """Tell how much of a recording's coupling is harmonics, and what remains.

    The data are screened, and one :class:`HarmonicSources` is fitted on the sensors.
    With it, :func:`harmonic_networks`, :func:`~mne_harmoni.stats.edge_significance` and
    :func:`harmonic_power` give the numbers; see :doc:`/analysis` for the steps.

    Parameters
    ----------
    inst : Raw | Epochs | list
        The recording, or the runs of one person, which are fitted together. Runs must
        have the same sensors in the same places. Nothing is modified.
    fundamental : tuple of float | "auto" | list of str
        ``(fmin, fmax)`` in Hz, or ``"auto"`` for a model's band or the main peak. A
        list of channels, such as ``["C3", "C4"]`` for mu, takes the peak of those.
    %(harmonic)s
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
    correction : HarmonicSources | "spatial" | "harmoni" | "strict"
        The correction of the networks, as in :func:`mn_connectivity`. Unless it is a
        fitted model, the sources are fitted under each of them.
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
        operator or a model chooses its own.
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
    n = harmonic_of(n, correction)
    options = Options(
        fundamental=fundamental,
        n=n,
        correction=cast(str, name_of(correction, list(CORRECTIONS))),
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
        route = routed(*screened(inst, options, account), account)
        whole = Recording.open(route.runs, route.channels, load=True)
        fitted = _fitted(whole, route)
        summary = summary_of(route, whole, fitted, condition, halves, account.notes)
    return HarmonicAnalysis(concluded(summary, account, options))


def _fitted(whole: Recording, route: Route) -> Fitted:
    """Return the bands of the model that was given, or else of these data."""
    options, n = route.options, route.options.n
    if options.model is None:
        bands = harmonic_bands(fundamental_of(whole, route), [n])
        return Fitted(bands, at_peak=options.seeks_peak)
    model = part_of(options.model, "auto", [n])
    (stage,) = stages_of(model)
    given = stage.given if stage.given != stage.bands[n] else None
    return Fitted(stage.bands, model, fit_bands_of(options.model), given)
