"""``label_time_courses``: brain regions' signals, with or without harmonics."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from mne import SourceSpaces

from .._data.objects import kind_of, names_of
from .._data.recording import Recording
from .._head.label_filters import Reduction, channels_of, label_filters
from .._head.labels import courses_of, courses_of_estimates
from .._head.moments import FitBand
from .._utils.messages import Verbose, logged
from .._utils.types import Inst, Item, LabelSpec, Operator, Picks
from ._cleaning import opened_for
from ._correction import remove_harmonics
from ._estimator import HarmonicSources
from ._fitted import CorrectionSpec, correction_name, fit_bands_of, stages_of


@logged
def label_time_courses(
    inst: Inst,
    labels: LabelSpec,
    inverse: Operator | None = None,
    *,
    correction: CorrectionSpec = None,
    src: SourceSpaces | None = None,
    inverse_method: str = "eLORETA",
    lambda2: float = 0.05,
    mode: str = "pca_flip",
    center: bool | None = None,
    fit_band: FitBand = None,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> Inst:
    """Compute one time course for each label (brain region), as a Raw or Epochs.

    The result equals :func:`mne.minimum_norm.apply_inverse_raw` followed by
    :func:`mne.extract_label_time_course`, but each label is applied as one spatial
    filter, so the time courses of the single sources are never formed. With
    ``correction``, the harmonics of the dominant rhythm are removed on the way.

    Functions that take ``labels`` and ``inverse``, such as :func:`harmonic_effect`, do
    this step themselves. Give those the sensor data.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        The data: sensor data, or signed, scalar source estimates.
    labels : list of Label | path-like | tuple | list of str | None
        The regions. For surface and mixed source spaces, give a list of labels. For a
        volume, give the path of an atlas or ``(path, names)`` as in MNE, or None for a
        time course from each part of the source space. If ``inverse`` is a matrix, give
        a label or a name for each of its rows.
    inverse : InverseOperator | Beamformer | array, shape (n_labels, n_channels) | None
        The operator that takes the sensors to the sources; None for source estimates.
        A beamformer is LCMV, or DICS with ``real_filter=True`` for one band of
        frequencies. The columns of a matrix are the good data channels, the data
        channels or all channels, whichever fits their number. A DataFrame's columns are
        matched by name.
    correction : HarmonicSources | "spatial" | "harmoni" | None
        How harmonics are removed; None leaves them in. A model that was fitted on the
        sensors cleans the sensors, as :meth:`HarmonicSources.apply` does, and
        ``"spatial"`` first fits one. The labels' filters are then still fitted on the
        data as recorded, by default in the model's bands. ``"harmoni"`` corrects each
        label's time course on its own, as in :func:`remove_harmonics`.
    src : SourceSpaces | None
        The source space, which source estimates and beamformers need.
    inverse_method : "MNE" | "dSPM" | "sLORETA" | "eLORETA"
        The method with which an inverse operator is applied.
    lambda2 : float
        The regularisation of an inverse operator, as in MNE: one over the squared SNR.
    mode : "pca_flip" | "mean_flip" | "mean"
        How the sources of a label are combined, as in MNE. Volume regions have no
        normals to flip by: there ``"pca_flip"`` is the first principal component, and
        the other modes are the mean, in which sources of arbitrary sign can cancel.
    center : bool | None
        Whether DC offsets are left out when the labels' filters are fitted. False keeps
        them, as MNE does. None keeps them unless they hold more power than the signal.
    fit_band : tuple of float | list of tuple | None
        The band in Hz, or several such as ``[(8, 12), (18, 22)]``, in which principal
        components and orientations are fitted. The result is still broadband. None
        takes the bands of a spatial ``correction``. Without one it takes all
        frequencies, as MNE does, and is an error if drift or mains then decides the
        fit.
    picks : str | array-like | None
        The channels to which the columns of a matrix belong. None infers them, as
        described under ``inverse``.
    reject_by_annotation : bool
        Whether to leave spans annotated as bad out when the labels' filters are fitted.
        Those spans get time courses all the same, and stay annotated.
    %(verbose)s

    Returns
    -------
    Raw | Epochs | list
        A ``misc`` channel for each label, and for each volume part of a mixed
        source space. Annotations, times, events and metadata are those of
        ``inst``. One source estimate gives a Raw, and a list of them Epochs.
        If an unloaded Raw would give over 1 GiB, the result is unloaded too and
        rests on temporary files; ``load_data()`` and ``save()`` work as usual.

    See Also
    --------
    mne_harmoni.datasets.template_inverse : An inverse operator for EEG without an MRI.
    mne_harmoni.datasets.template_labels : Labels on that template's cortex.
    label_leakage : How much the labels' time courses hold of each other.
    harmonic_networks : Connectivity between labels, with and without harmonics.

    Notes
    -----
    One filter serves all epochs and all items of a list. MNE fits ``pca_flip``
    anew for each epoch, which can flip signs between them.

    Loose and free orientations are reduced to the surface normal, as with
    ``pick_ori="normal"``, and in volumes to the direction of most power, as with
    ``stc.project("pca", src)``. Their norm would itself make harmonics.

    %(Gramfort_eLORETA)s

    %(examples)s
    >>> inverse = mh.datasets.template_inverse(raw.info)
    >>> labels = mh.datasets.template_labels()
    >>> courses = mh.label_time_courses(raw, labels, inverse, correction="spatial")
    >>> len(courses.ch_names)
    100
    """
    method = correction_name(correction, (None, "spatial", "harmoni"))
    reduction = Reduction(
        labels, inverse, src, inverse_method, lambda2, mode, center, fit_band
    )
    model = correction if isinstance(correction, HarmonicSources) else None
    if model:
        recorded = opened_for(stages_of(model), model.info_, inst, reject_by_annotation)
    else:
        channels = partial(_channels, how=reduction, picks=picks)
        recorded = Recording.open(inst, channels, reject_by_annotation)
    signals = recorded
    if method == "spatial":
        model = model or HarmonicSources().fit(recorded)
        clean = model.apply(recorded)
        signals = Recording.open(clean, recorded.names, reject_by_annotation)
        if fit_band is None:
            reduction = replace(reduction, fit_band=fit_bands_of(model))
    if recorded.kind == "stc" and inverse is None:
        courses = courses_of_estimates(recorded, reduction, signals)
    else:
        filters = label_filters(recorded, reduction, picks)
        courses = courses_of(replace(filters, recording=signals))
    if method == "harmoni":
        return remove_harmonics(
            courses, correction=method, reject_by_annotation=reject_by_annotation
        )
    return courses


def _channels(items: list[Item], how: Reduction, picks: Picks) -> list[str]:
    """Return the names of the signals from which the labels are computed."""
    if kind_of(items[0]) == "stc" and how.inverse is None:
        return names_of(items[0])
    return channels_of(items, how, picks)
