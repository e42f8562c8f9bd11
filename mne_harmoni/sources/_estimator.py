"""``HarmonicSources``: fit, look, apply, save."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._inverse.setups import Setup
from .._recording.objects import as_items, is_many, kind_of, names_of
from .._recording.outputs import as_given, editable_copy, from_estimates
from .._recording.own_harmonics import subtract_own_harmonics
from .._recording.recording import Recording
from .._utils.checks import as_generator, check_probability, check_whole, listing
from .._utils.messages import Verbose, logged
from .._utils.types import Band, FilePath, Inst, LabelSpec, Picks
from ..bands._choice import Bands, Fundamental, resolve_bands
from ..labels import label_time_courses
from ._figure import plot_model
from ._fit import fit_sources
from ._model import ARTIFACTS, SourceModel
from ._removal import subtract_sources
from ._settings import LEAST_SHARE
from ._storage import read_model, write_model
from ._table import table_of
from ._transfer import Transfer, in_models_terms, transfers_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne import Forward, Info
    from pandas import DataFrame


class HarmonicSources:
    r"""Unmix the sources of harmonics, remove them, and find genuine partners.

    With the analytic fundamental :math:`x` and harmonic band :math:`y` of all
    channels, and real spatial filters :math:`F`, the model is

    .. math:: s = F x, \qquad y = B \, |s| e^{in \arg s} + \text{rest}.

    A harmonic comes from the same place as its rhythm. What a column of :math:`B`
    holds beyond its source's own pattern, and those of sources that are coherent
    with it, is a *partner* if it comes from elsewhere: activity that is locked to the
    rhythm. It stays as far as that is likely, and everything else goes. See
    :ref:`spatial` for the method.

    Parameters
    ----------
    fundamental : tuple of float | "auto"
        ``(fmin, fmax)`` in Hz, or ``"auto"`` for :func:`find_fundamental`.
    n : int
        The harmonic, 2 or more.
    bands : dict | None
        The harmonic band, such as ``{2: (16, 24)}``.
    alpha : float
        The chance of finding any source in noise, and of any false partner.
    random_state : None | int | numpy.random.Generator
        Has no effect: the fit draws no random numbers.
    min_share : float
        The least share of a source's coupled power, at the channels, that a partner
        must hold. A smaller one is not reported, and only partly kept.

    Attributes
    ----------
    info_ : Info
        Of the fitted channels.
    ch_names_ : list of str
        Their names.
    bands_ : dict
        The fundamental (key 1) and the harmonic band (key ``n``), in Hz.
    n_sources_ : int
        The number of rows of :meth:`to_data_frame` and of the arrays below: the
        sources beyond chance. Those with a partner come first, then the others by
        strength, and last those that are not brain: the heart, the eyes and steady
        lines. Up to six weaker ones are removed unlisted.
    filters_ : array, shape (n_sources, n_channels)
        They give sources whose analytic fundamental has a power of 1.
    patterns_ : array, shape (n_sources, n_channels)
        Each source's field, in the data's units, with its largest entry positive.
    partner_patterns_ : array, shape (n_sources, n_channels)
        The field of each source's partner, less its part in the source's signal
        subspace, at the phase at which it is largest. 0 without a partner.

    Notes
    -----
    A partner within about 2 cm of its source, or of a source coherent with it, cannot
    be told from a harmonic and is removed. What is near is read from the
    background's correlations, so neither positions nor a head model are needed.
    """

    def __init__(
        self,
        fundamental: Fundamental = "auto",
        n: int = 2,
        *,
        bands: Bands = None,
        alpha: float = 0.05,
        random_state: int | np.random.Generator | None = 0,
        min_share: float = LEAST_SHARE,
    ) -> None:
        self.fundamental = fundamental
        self.n = n
        self.bands = bands
        self.alpha = alpha
        self.random_state = random_state
        self.min_share = min_share
        self._fitted: SourceModel | None = None

    def __repr__(self) -> str:
        if (model := self._fitted) is None:
            return "<HarmonicSources | not fitted>"
        low, high = self.bands_[1]
        names = ARTIFACTS | {"heart": "the heart"}
        others = "".join(f", and {names[k]}" for k in names if k in model.kinds)
        return (
            f"<HarmonicSources | harmonic {model.n} of {low:g}-{high:g} Hz, "
            f"{len(self.ch_names_)} channels, sources: {model.n_rhythms}, with a "
            f"partner: {model.coupled.sum()}{others}>"
        )

    @property
    def _model(self) -> SourceModel:
        if self._fitted is None:
            raise RuntimeError("This HarmonicSources is not fitted; call fit first.")
        return self._fitted

    @logged
    def fit(
        self,
        inst: Inst,
        *,
        picks: Picks = None,
        reject_by_annotation: bool = True,
        verbose: Verbose = None,
    ) -> HarmonicSources:
        """Find the sources and their partners.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            Sensors or label time courses. Channel types may be mixed, and the data
            rank-deficient. Spikes and evoked responses are left out of the fit.
            ``ecg`` and ``eog`` channels help to name artefacts, and are not needed.
        picks : str | array-like | None
            The channels, by default the good data channels.
        reject_by_annotation : bool
            Whether to leave out spans annotated as bad.
        verbose : bool | str | int | None
            MNE's log level for this call.

        Returns
        -------
        HarmonicSources
            This object. Without a source it warns, and corrects as Harmoni does.

        Raises
        ------
        ValueError
            If duration times bandwidth is under 60, as for 15 s of a 4 Hz band.
        """
        n = check_whole("n", self.n, 2)
        alpha = check_probability("alpha", self.alpha)
        least = check_probability("min_share", self.min_share)
        recording = Recording.open(inst, picks, reject_by_annotation)
        bands = resolve_bands(recording, self.fundamental, [n], self.bands)
        recording = recording.for_bands(bands)
        as_generator(self.random_state)  # checked, though the fit draws nothing
        model = fit_sources(recording, bands, n, alpha, least)
        recording.warn_flat("They get no weight")
        return self._keep(model, _info_of(recording), bands)

    def _keep(
        self, model: SourceModel, info: Info, bands: dict[int, Band]
    ) -> HarmonicSources:
        count = model.n_certain
        self._fitted, self.info_, self.bands_ = model, info, bands
        self.ch_names_, self.n_sources_ = list(info.ch_names), count
        self.filters_, self.patterns_ = model.filters[:count], model.patterns[:count]
        self.partner_patterns_ = model.real_partners[:count]
        return self

    def _open(self, inst: Inst, reject_by_annotation: bool) -> Recording:
        items = as_items(inst)
        for item in items:
            if missing := set(self.ch_names_) - set(names_of(item)):
                raise ValueError(
                    f"inst lacks the fitted channels {listing(sorted(missing))}. Fit "
                    "a model on the channels that it has."
                )
        given = items if is_many(inst) else items[0]
        recording = Recording.open(given, self.ch_names_, reject_by_annotation)
        names = np.array(self.ch_names_)
        bads = [b for i in items if kind_of(i) != "stc" for b in i.info["bads"]]
        lost = recording.flat | (
            np.isin(names, bads) & ~np.isin(names, self.info_["bads"])
        )
        if (lost := lost & self._model.filters.any(axis=0)).any():
            raise ValueError(
                f"The sources need {listing(names[lost])}, which are flat or bad in "
                "inst. Fit a model without them or, if that is the EEG's reference, "
                "give inst the reference of the fitted data."
            )
        return recording

    def _transfers(self, recording: Recording) -> list[Transfer | None]:
        own = Setup.of(self.info_, self.info_.ch_names, self._model.noise)
        return transfers_for(own, recording)

    @logged
    def apply(
        self, inst: Inst, *, reject_by_annotation: bool = True, verbose: Verbose = None
    ) -> Inst:
        """Remove the sources' harmonics, and then what is left of each channel's own.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            Data with the fitted channels; not modified. See :ref:`mismatch` for another
            reference, other projectors or a moved head.
        reject_by_annotation : bool
            Whether to leave spans annotated as bad as they are.
        verbose : bool | str | int | None
            MNE's log level for this call.

        Returns
        -------
        Raw | Epochs | SourceEstimate | list
            A cleaned, loaded copy. Other channels stay as they are.
        """
        model = self._model
        recording = self._open(inst, reject_by_annotation).for_bands(self.bands_)
        transfers, copy = self._transfers(recording), editable_copy(recording, float)
        with in_models_terms(copy, recording, transfers):
            subtract_sources(copy, self.bands_, model, foreign=True)
            coef = {model.n: model.coef}
            subtract_own_harmonics(copy, self.bands_, "broadband", coef)
        return as_given(copy, copy.items)

    def get_sources(self, inst: Inst) -> Inst:
        """Return the sources' time courses, not band-passed.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            Data with the fitted channels.

        Returns
        -------
        Raw | Epochs | list
            The ``misc`` channels ``"source 0"``, ... The filters are fitted to the
            fundamental, and can let much noise through at other frequencies.
        """
        from pandas import DataFrame

        if not self._model.n_certain:
            raise ValueError("The model has no sources.")
        recording = self._open(inst, True)
        names = [f"source {k}" for k in range(self.n_sources_)]
        if recording.kind == "stc":
            data = [self.filters_ @ s.read(0, s.n_times) for s in recording.readers]
            return from_estimates(recording, names, data)
        out = []
        for item, way in zip(recording.items, self._transfers(recording), strict=True):
            filters = self.filters_ if way is None else self.filters_ @ way.there
            matrix = DataFrame(filters, columns=self.ch_names_)
            out.append(label_time_courses(item, names, matrix))
        return as_given(recording, out)

    def to_data_frame(
        self,
        forward: Forward | None = None,
        labels: LabelSpec = None,
        *,
        subjects_dir: FilePath | None = None,
    ) -> DataFrame:
        """Return a row for each source.

        Parameters
        ----------
        forward : Forward | None
            A forward model of the fitted sensors, to place sources and partners by
            a dipole scan, with the orientations that it has.
        labels : list of Label | path-like | tuple | None
            To name the places: labels on its cortex or, for a volume, an atlas such
            as ``aparc+aseg.mgz`` or ``(path, {name: number})``. A volume that is made
            of named parts needs none.
        subjects_dir : path-like | None
            FreeSurfer's folder, for MNI coordinates; by default MNE's
            ``SUBJECTS_DIR``. The template and fsaverage need none.

        Returns
        -------
        pandas.DataFrame
            The columns are:

            ``source``, ``channel``
                Its number, and the channel at which it is largest.
            ``kind``
                ``"harmonic"`` if what is locked to it has its own pattern,
                ``"displaced"`` if it comes from just beside it, ``"partner"`` if from
                elsewhere. ``"heart"``, ``"eyes"`` and ``"line"`` are not brain, and
                never have a partner.
            ``in_both_halves``
                Whether each half of the data shows the finding, along the pattern that
                the other half gives. Absent in models of releases before 0.7.
            ``harmonic_size``, ``harmonic_phase``
                The harmonic's amplitude relative to the rhythm, and its phase in
                radians. Noise in the source makes the size too small. Where
                the pattern's sign is flipped, an even harmonic's phase turns by pi.
            ``coherence``
                With the harmonic band, at its best spatial filter (0 to 1).
            ``coupled``, ``pvalue``, ``partner_share``
                Whether its kind is ``"partner"``, which needs a p-value of at most
                ``alpha`` and a share of ``min_share``. The p-value allows for all
                sources. It is approximate, and errs on the large side.
            ``partner_channel``, ``partner_coherence``
                As for the source; missing without a partner.
            ``x``, ``y``, ``z``, ``uncertainty``, ``fit``, ``label``
                With ``forward``, and again after ``partner_``: the place in metres
                in its frame, a radius that mostly holds the true one, the share of
                the pattern that a dipole there explains, and its label. Under a fit
                of 0.7, no dipole describes the source, and it gets no label.
            ``partner_distance``
                With ``forward``: from the source to its partner, in metres.
            ``mni_x``, ``mni_y``, ``mni_z``
                And again after ``partner_``: the place in millimetres of MNI305, as
                from :func:`mne.head_to_mni`. Absent if the subject's is not known.
        """
        return table_of(self._model, self.info_, forward, labels, subjects_dir)

    def plot(self, *, ch_type: str | None = None, show: bool = True) -> Figure:
        """Draw each source's pattern, and each partner's next to it.

        Parameters
        ----------
        ch_type : str | None
            The channels to show; by default magnetometers, or the first type.
            Channels without places on the scalp are drawn as bars.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return plot_model(self._model, self.info_, ch_type, show)

    def save(self, fname: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model to an HDF5 file, for :func:`read_harmonic_sources`.

        Parameters
        ----------
        fname : path-like
            The file, such as ``"sub-01-sources.h5"``. Like an ICA's, it holds the
            recording's measurement info.
        overwrite : bool
            Whether to replace an existing file.
        """
        model, path = self._model, Path(fname).expanduser()
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
        seed = self.random_state
        settings = {
            "bands": [self.bands_[1], self.bands_[model.n]],
            "names": self.ch_names_,
            "alpha": float(self.alpha),
            "min_share": float(self.min_share),
            "random_state": int(seed) if isinstance(seed, int | np.integer) else None,
        }
        write_model(path, model, self.info_, settings)


def model_of(sources: HarmonicSources) -> SourceModel:
    """Return the arrays behind a fitted object."""
    return sources._model  # noqa: SLF001


def as_estimator(
    model: SourceModel, recording: Recording, bands: dict[int, Band]
) -> HarmonicSources:
    """Return the public object for a model that was fitted with the defaults."""
    out = HarmonicSources(bands[1], model.n, bands={model.n: bands[model.n]})
    return out._keep(model, _info_of(recording), bands)  # noqa: SLF001


def _info_of(recording: Recording) -> Info:
    if recording.kind == "stc":
        return mne.create_info(recording.names, recording.sfreq, "misc")
    info = recording.items[0].info
    rows = [info.ch_names.index(name) for name in recording.names]
    return mne.pick_info(info, rows, verbose=False)


def read_harmonic_sources(fname: str | PathLike[str]) -> HarmonicSources:
    """Read a model that :meth:`HarmonicSources.save` wrote.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    HarmonicSources
        The fitted model.
    """
    model, info, settings = read_model(Path(fname).expanduser())
    low, high = map(tuple, settings.pop("bands"))
    # Before 0.6, only Latin-1 names stayed whole in the info.
    if info.ch_names != (names := settings.pop("names")):
        mne.rename_channels(info, dict(zip(info.ch_names, names, strict=True)))
    out = HarmonicSources(low, model.n, bands={model.n: high}, **settings)
    return out._keep(model, info, {1: low, model.n: high})  # noqa: SLF001
