"""Forward and inverse models on the template head."""

import hashlib
from functools import partial
from pathlib import Path

import mne
import numpy as np
from mne import Forward, Info
from mne.channels import DigMontage
from mne.minimum_norm import InverseOperator

from .._data.bipolar import differences, has_bipolar_coil
from .._data.objects import has_position
from .._utils.checks import check_option, listing
from .._utils.errors import InputError
from .._utils.fif import restored, storable
from .._utils.messages import Verbose, logged, logger, warn
from ._anatomy import (
    HEMIS,
    SUBJECT,
    SURFACES,
    cache_dir,
    cached,
    conductor,
    cortex,
    shipped,
)
from ._names import standard_montage
from ._positions import Registered, contradiction, eeg_channels, registered

SPACINGS = ("oct6", "ico4", "oct5", "ico3")


def template_subjects_dir() -> Path:
    """Return a FreeSurfer subjects folder that holds the template, ``"fsaverage5"``.

    Use it to draw results of the template head with MNE's functions. The surfaces are
    written to the cache on the first call, without any download.

    Returns
    -------
    pathlib.Path
        The folder, for MNE's ``subjects_dir`` arguments. It has the white, pial,
        inflated and spherical surfaces.

    See Also
    --------
    template_labels : Return labels on the template's cortex.
    template_forward : Return the template's forward model.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> subjects_dir = mh.datasets.template_subjects_dir()
    >>> (subjects_dir / "fsaverage5" / "surf" / "lh.white").is_file()
    True
    """

    def write(hemi: str, surface: str, path: Path) -> None:
        mne.write_surface(path, *cortex(hemi, surface), verbose=False)

    for hemi in HEMIS:
        for surface in SURFACES:
            name = f"{SUBJECT}/surf/{hemi}.{surface}"
            cached(name, partial(write, hemi, surface), mne.read_surface)
    return cache_dir()


@logged
def template_forward(
    info: Info | DigMontage | str = "biosemi64",
    *,
    spacing: str = "oct6",
    register: bool = True,
    verbose: Verbose = None,
) -> Forward:
    """Return an EEG forward model on the template head, without any download.

    Use it for EEG without an individual MRI. The cortex is fsaverage5, and the
    conductor is a boundary-element model with three layers. The model is computed once
    for each set of electrodes, and cached in ``~/.cache/mne-harmoni``, or in
    ``MNE_HARMONI_CACHE`` if that environment variable is set.

    Parameters
    ----------
    info : Info | DigMontage | str
        The electrodes: a measurement info whose good EEG channels all have positions, a
        montage, or the name of one of MNE's standard montages.
    spacing : "oct6" | "ico4" | "oct5" | "ico3"
        The source grid: 8,196, 5,124, 2,052 or 1,284 sources.
    register : bool
        Whether to fit the positions to the template, by their names or their shape; see
        :ref:`electrodes`. With False they are only projected onto its scalp.
    %(verbose)s

    Returns
    -------
    Forward
        The forward model, with free orientations, for every EEG channel that has a
        position. For bipolar channels such as ``C3-P3``, it is the model of their
        electrodes.

    See Also
    --------
    standardize_eeg : Give EEG channels standard names and positions.
    template_inverse : Return an inverse operator on the template head.
    template_labels : Return labels on the template's cortex.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> forward = mh.datasets.template_forward("biosemi64", verbose=False)
    >>> forward["nchan"], forward["nsource"]
    (64, 8196)
    """
    check_option("spacing", spacing, SPACINGS)
    return forward_of(electrodes_of(info, register), spacing)


def forward_of(electrodes: Registered, spacing: str) -> Forward:
    """Return the cached forward model of electrodes on the template's scalp."""
    trans = mne.read_trans(shipped("trans"), verbose=False)
    # The names pass through a FIF file, and are restored after it is read.
    names = [storable(name) for name in electrodes.names]
    positions = electrodes.places
    key = hashlib.sha256(repr((names, np.round(positions, 5).tolist())).encode())

    def write(path: Path) -> None:
        logger.info(f"Making the template head for {len(names)} electrodes (only once)")
        src = mne.setup_source_space(
            SUBJECT,
            spacing,
            subjects_dir=template_subjects_dir(),
            add_dist=False,
            verbose="error",
        )
        bem = cached(
            "bem-sol.fif",
            lambda file: mne.write_bem_solution(file, conductor(), verbose=False),
            partial(mne.read_bem_solution, verbose=False),
        )
        by_name = dict(zip(names, positions, strict=True))
        sensors = mne.create_info(names, 1000.0, "eeg", verbose=False)
        sensors.set_montage(mne.channels.make_dig_montage(by_name, coord_frame="head"))
        forward = mne.make_forward_solution(sensors, trans, src, bem, verbose=False)
        mne.write_forward_solution(path, forward, verbose=False)

    name = f"{spacing}-{key.hexdigest()[:20]}-fwd.fif"
    forward = cached(name, write, partial(mne.read_forward_solution, verbose=False))
    mne.rename_channels(forward["info"], restored, verbose=False)
    forward["sol"]["row_names"] = [restored(row) for row in forward["sol"]["row_names"]]
    return forward


def electrodes_of_pairs(info: Info) -> Info | None:
    """Return an info of the standard electrodes behind bipolar EEG, or else None."""
    eeg = [info["chs"][i] for i in mne.pick_types(info, eeg=True)]
    if any(has_position(ch) and not has_bipolar_coil(ch) for ch in eeg):
        return None
    montage = standard_montage()
    signs = differences([ch["ch_name"] for ch in eeg], montage.ch_names)
    if signs is None:
        return None
    names = np.array(montage.ch_names)[signs.any(axis=0)].tolist()
    return mne.create_info(names, info["sfreq"], "eeg").set_montage(montage)


def electrodes_of(info: Info | DigMontage | str, register: bool = True) -> Registered:
    """Register the EEG's electrodes to the template's scalp, and log how they fit."""
    if isinstance(info, str):
        info = mne.channels.make_standard_montage(info)
    if isinstance(info, mne.channels.DigMontage):
        info = mne.create_info(info.ch_names, 1000.0, "eeg").set_montage(info)
    if not isinstance(info, mne.Info):
        raise TypeError(
            f"info must be an Info, a montage or its name; got {type(info).__name__}."
        )
    info = electrodes_of_pairs(info) or info
    unplaced = [ch["ch_name"] for ch in eeg_channels(info) if not has_position(ch)]
    good_unplaced = [name for name in unplaced if name not in info["bads"]]
    eeg = [ch for ch in eeg_channels(info) if has_position(ch)]
    if good_unplaced or not eeg:
        raise InputError(
            "The template head needs EEG channels with positions; without one: "
            f"{listing(good_unplaced) or 'all'}. Use set_montage or "
            "mne_harmoni.datasets.standardize_eeg, or mark them as bad."
        )
    points = np.array([ch["loc"][:3] for ch in eeg])
    electrodes = registered([ch["ch_name"] for ch in eeg], points, register)
    problem = contradiction(info)
    if problem:
        raise InputError(
            f"The EEG's positions {problem}. Mend them, or let "
            "mne_harmoni.datasets.standardize_eeg replace them."
        )
    if electrodes.doubtful:
        warn(
            f"{electrodes.fit} Places may be 15-30 mm further off than their "
            "uncertainty."
        )
    elif electrodes.fit:
        logger.info(electrodes.fit)
    return electrodes


@logged
def template_inverse(
    info: Info | DigMontage | str,
    *,
    spacing: str = "oct6",
    forward: Forward | None = None,
    verbose: Verbose = None,
) -> InverseOperator:
    """Return an inverse operator for EEG on the template head.

    The settings are those of the Harmoni paper (Idaji et al. 2022). Sources are normal
    to the cortex, there is no depth weighting, and the noise is white and equal on all
    electrodes, so no noise covariance is needed.

    Parameters
    ----------
    info : Info
        The measurement info of the data. It needs electrode positions and an
        average-reference projector, from ``raw.set_eeg_reference(projection=True)``.
        Bipolar channels are not supported.
    spacing : "oct6" | "ico4" | "oct5" | "ico3"
        The source grid, as in :func:`template_forward`. It is ignored if ``forward`` is
        given.
    forward : Forward | None
        A forward model to use instead of the template's. A volume has no normals, so
        its sources get free orientations. None takes :func:`template_forward`.
    %(verbose)s

    Returns
    -------
    InverseOperator
        The operator, for the good channels.

    See Also
    --------
    template_forward : Return the forward model that it inverts.
    template_labels : Return labels on the template's cortex.
    mne_harmoni.label_time_courses : Apply the operator, for a time course per label.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_crowded_head(duration=10, random_state=0).raw
    >>> raw = raw.set_eeg_reference(projection=True, verbose="error")
    >>> inverse = mh.datasets.template_inverse(raw.info, verbose=False)
    >>> inverse["nsource"]
    8196
    """
    if not isinstance(info, mne.Info):
        raise TypeError(f"info must be an Info; got {type(info).__name__}.")
    forward = template_forward(info, spacing=spacing) if forward is None else forward
    if electrodes_of_pairs(info) and not set(forward.ch_names) & set(info.ch_names):
        raise InputError(
            "MNE's inverse operators cannot take bipolar channels. analyze takes them "
            "to labels, and template_forward places their sources."
        )
    good = [name for name in forward.ch_names if name not in info["bads"]]
    info = mne.pick_info(info, mne.pick_channels(info.ch_names, good), verbose=False)
    average = mne.io.constants.FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
    if "eeg" in info and not any(proj["kind"] == average for proj in info["projs"]):
        raise InputError(
            "The data need an average-reference projector: call "
            "set_eeg_reference(projection=True) first."
        )
    noise = mne.make_ad_hoc_cov(info, verbose=False)
    fixed = all(
        np.ptp(space["nn"], axis=0).any() and space["type"] != "vol"
        for space in forward["src"]
    )
    return mne.minimum_norm.make_inverse_operator(
        info, forward, noise, fixed=fixed, depth=None, verbose=False
    )
