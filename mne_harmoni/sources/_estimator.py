"""``HarmonicSources``: fit, look, apply, save."""

from __future__ import annotations

from collections.abc import Sequence
from inspect import signature
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from mne import Forward, Info
from pandas import DataFrame

from .._data.bands import Bands
from .._data.outputs import as_given, bad_in_any, from_estimates, mark_uncorrected
from .._data.recording import Recording
from .._data.results import Result
from .._head.labels import mixtures_of
from .._settings import LEAST_SHARE
from .._utils.checks import check_multiples, check_option, check_probability
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged, logger, muted
from .._utils.types import Band, Figure, FilePath, Inst, LabelSpec, Picks
from ._cleaning import cleaned, opened_for, rows_by_stage, turn_into_difference, ways_to
from ._figures import plot_models, plot_overlay
from ._model import ARTIFACTS, Stage
from ._projection import bracket_of, describe
from ._refit import Levels
from ._stages import Fundamentals, fit_stages, is_several
from ._storage import write_model
from ._table import of_stages, source_table


@documented
class HarmonicSources(Result):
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
    fundamental : tuple of float | "auto" | "all" | list of tuple | list of str
        ``(fmin, fmax)`` in Hz, or ``"auto"`` for :func:`find_fundamental`. ``"all"``
        takes each peak of :func:`find_rhythms` that is no harmonic or artefact. Of
        several rhythms, each is fitted to what the slower ones leave. A list of
        channels, such as ``["C3", "C4"]`` for mu, takes the peak of those.
    n : int | sequence of int
        The harmonics, each 2 or more.
    bands : dict | None
        The harmonic bands of one rhythm, such as ``{2: (13, 30)}``. If one contains
        the default band, the fit stays there, and only the projection is widened.
    alpha : float
        The chance of finding any source in noise, and of any false partner.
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
        The fundamental (key 1) and the harmonic bands (keys ``n``), in Hz. Of several
        rhythms, those of the slowest.
    bracket_ : pandas.DataFrame
        A row for each rhythm (``fmin``, ``fmax``) and multiple ``n``, with its
        ``n_sources``. ``left`` is the estimated share of their harmonics' power that
        ``extent="predicted"`` leaves. ``taken`` is the share of the band's remaining
        power that ``"projected"`` takes, with ``n_dimensions`` of its rank.
    exclude : list of int
        The rows of :meth:`to_data_frame` whose harmonics go; all of them after a fit.
        Unlisted weak sources and each channel's own harmonic go only with all rows.
    n_sources_ : int
        The number of rows of :meth:`to_data_frame` and of the arrays below: the
        sources beyond chance. Those with a partner come first, then the others by
        strength, and last those that are not brain: the heart, the eyes and steady
        lines. Up to six weaker ones are removed unlisted. Several rhythms and
        multiples follow one another, as in ``bracket_``.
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

    %(Idaji_Volk)s

    %(examples)s
    >>> model = mh.HarmonicSources().fit(raw)
    >>> bool(model.to_data_frame().coupled.any())
    False
    >>> clean = model.apply(raw)
    """

    def __init__(
        self,
        fundamental: Fundamentals = "auto",
        n: int | Sequence[int] = 2,
        *,
        bands: Bands = None,
        alpha: float = 0.05,
        min_share: float = LEAST_SHARE,
    ) -> None:
        self.fundamental = fundamental
        self.n = n
        self.bands = bands
        self.alpha = alpha
        self.min_share = min_share
        self.exclude: list[int] = []
        self._stages: list[Stage] = []
        self._bads: list[str] = []  # the channels that the fit left out for that reason

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings, so that scikit-learn can clone the model.

        Parameters
        ----------
        deep : bool
            Ignored, since no setting is an estimator.

        Returns
        -------
        dict
            The arguments that the model was made with.
        """
        return {name: getattr(self, name) for name in signature(type(self)).parameters}

    def set_params(self, **params: Any) -> HarmonicSources:
        """Change settings for the next fit.

        Parameters
        ----------
        **params : dict
            Any of the arguments that the model is made with.

        Returns
        -------
        HarmonicSources
            This object.
        """
        for name, value in params.items():
            check_option("Each setting", name, self.get_params())
            setattr(self, name, value)
        return self

    def _repr_html_(self) -> str | None:
        return super()._repr_html_() if self._stages else None

    def _found(self) -> str:
        if not self._stages:
            return "not fitted"
        models, rhythms = [s.model for s in self._stages], dict[Band, list[str]]()
        for stage in self._stages:
            rhythms.setdefault(stage.bands[1], []).append(str(stage.model.n))
        what = " and ".join(
            f"harmonic{'s' * (len(own) > 1)} {', '.join(own)} of {low:g}-{high:g} Hz"
            for (low, high), own in rhythms.items()
        )
        names = ARTIFACTS | {"heart": "the heart"}
        kinds = {kind for one in models for kind in one.kinds}
        others = "".join(f", and {names[k]}" for k in names if k in kinds)
        return (
            f"{what}, {len(self.ch_names_)} channels, sources: "
            f"{sum(one.n_rhythms for one in models)}, with a partner: "
            f"{sum(one.coupled.sum() for one in models)}{others}"
        )

    @property
    def _fitted_stages(self) -> list[Stage]:
        if not self._stages:
            raise RuntimeError("This HarmonicSources is not fitted; call fit first.")
        return self._stages

    @property
    def bracket_(self) -> DataFrame:
        """What one extent leaves and the other takes, by rhythm and multiple."""
        if not self._stages:
            raise AttributeError("This HarmonicSources is not fitted; call fit first.")
        return DataFrame(map(bracket_of, self._stages))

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
        %(picks_reject_verbose)s

        Returns
        -------
        HarmonicSources
            This object. Without a source it warns, and corrects as Harmoni does.

        Raises
        ------
        ValueError
            If duration times bandwidth is under 60, as for 15 s of a 4 Hz band.
        """
        multiples = check_multiples(self.n)
        alpha = check_probability("alpha", self.alpha)
        least = check_probability("min_share", self.min_share)
        recording = Recording.open(inst, picks, reject_by_annotation)
        stages = fit_stages(
            recording, self.fundamental, multiples, self.bands, alpha, least
        )
        recording.warn_flat("They get no weight")
        for stage in stages:
            logger.info(describe(bracket_of(stage)))
        self._bads = bad_in_any(recording)
        return self._keep(stages, recording.info)

    def _keep(self, stages: list[Stage], info: Info) -> HarmonicSources:
        self._stages, self.info_, self.ch_names_ = stages, info, list(info.ch_names)
        self.bands_ = {1: (first := stages[0].bands[1])}
        self.bands_ |= {s.model.n: s.given for s in stages if s.bands[1] == first}
        self.filters_, self.patterns_, self.partner_patterns_ = (
            np.vstack([getattr(s.model, name)[: s.model.n_certain] for s in stages])
            for name in ("filters", "patterns", "real_partners")
        )
        self.n_sources_ = len(self.filters_)
        self.exclude = list(range(self.n_sources_))
        return self

    def _open(self, inst: Inst, reject_by_annotation: bool = True) -> Recording:
        return opened_for(self._fitted_stages, self.info_, inst, reject_by_annotation)

    def _cleaned(self, recording: Recording, extent: str) -> Recording:
        rows = rows_by_stage(self._stages, self.exclude)
        levels = Levels(self.alpha, self.min_share)
        copy = cleaned(recording, self._stages, extent, levels, rows, self.info_)
        mark_uncorrected(copy, self._bads)
        return copy

    @logged
    def apply(
        self,
        inst: Inst,
        *,
        extent: str = "predicted",
        reject_by_annotation: bool = True,
        verbose: Verbose = None,
    ) -> Inst:
        """Remove the harmonics of the sources in ``exclude``.

        They are those of the fit, changed where a recording differs beyond chance; see
        :ref:`bracket`. To learn how much of an effect is harmonic, use
        :func:`harmonic_effect`.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            Data with the fitted channels; not modified. See :ref:`mismatch` for another
            reference, other projectors or a moved head.
        extent : "predicted" | "projected"
            ``"predicted"`` subtracts what the rhythms predict. That keeps other
            activity, and the part of a harmonic that noise hides. ``"projected"`` then
            cancels the sources' fields around each multiple, with any other activity
            that has them. This lowers the rank there by ``bracket_.n_dimensions``,
            which a beamformer or CSP must be told.
        reject_by_annotation : bool
            Whether to leave spans annotated as bad as they are.
        %(verbose)s

        Returns
        -------
        Raw | Epochs | SourceEstimate | list
            A cleaned, loaded copy. Other channels stay as they are.
        """
        copy = self._cleaned(self._open(inst, reject_by_annotation), extent)
        return as_given(copy, copy.items)

    @logged
    def get_harmonics(
        self,
        inst: Inst,
        *,
        extent: str = "predicted",
        reject_by_annotation: bool = True,
        verbose: Verbose = None,
    ) -> Inst:
        """Return what :meth:`apply` takes away.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            Data with the fitted channels; not modified.
        extent : "predicted" | "projected"
            As in :meth:`apply`.
        reject_by_annotation : bool
            As in :meth:`apply`.
        %(verbose)s

        Returns
        -------
        Raw | Epochs | SourceEstimate | list
            ``inst`` less the cleaned data. It is 0 in bad spans, and in channels that
            were not fitted, ``stim`` included.
        """
        recording = self._open(inst, reject_by_annotation)
        turn_into_difference(copy := self._cleaned(recording, extent), recording)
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
        if not any(stage.model.n_certain for stage in self._fitted_stages):
            raise InputError("The model has no sources.")
        recording = self._open(inst)
        names = [f"source {k}" for k in range(self.n_sources_)]
        if recording.kind == "stc":
            data = [self.filters_ @ s.read(0, s.n_times) for s in recording.readers]
            return from_estimates(recording, names, data)
        out, ways = [], ways_to(self._stages, self.info_, recording)
        for item, way in zip(recording.items, ways, strict=True):
            filters = self.filters_ if way is None else self.filters_ @ way.there
            out.append(mixtures_of(item, names, filters, self.ch_names_))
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
                Its number, and the channel at which it is largest. In intracranial
                data, that is the channel that gives most of its signal.
            ``frequency``, ``n``
                If several rhythms or multiples were asked for: the centre of its
                fundamental in Hz, and the multiple. A source has a row for each.
            ``kind``
                ``"harmonic"`` if what is locked to it comes from its own place or just
                beside it, and ``"partner"`` if from elsewhere. ``"heart"``, ``"eyes"``
                and ``"line"`` are no spontaneous rhythms, and never have a partner.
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
        stages = self._fitted_stages
        tables = [
            source_table(stage.model, self.info_, forward, labels, subjects_dir)
            for stage in stages
        ]
        several = len(stages) > 1 or is_several(self.fundamental)
        return of_stages(tables, stages) if several else tables[0]

    @documented
    def plot(self, *, ch_type: str | None = None, show: bool = True) -> Figure:
        """Draw each source's pattern, and each partner's next to it.

        Parameters
        ----------
        ch_type : str | None
            The channels to show; by default magnetometers, or the first type.
            Channels without places on the scalp are drawn as bars.
        %(show_figure)s
        """
        return plot_models(self._fitted_stages, self.info_, ch_type, show)

    @documented
    def plot_overlay(
        self, inst: Inst, *, picks: str | int | None = None, show: bool = True
    ) -> Figure:
        """Draw a channel's spectrum and waveform, before and after both extents.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            Data with the fitted channels, before the correction.
        picks : str | int | None
            One channel; by default the one that loses most of a harmonic's band.
        %(show)s

        Returns
        -------
        matplotlib.figure.Figure
            The spectrum, a burst and the mean cycle, with the present ``exclude``.
        """
        versions = {"predicted": self._cleaned(before := self._open(inst), "predicted")}
        with muted():
            versions["projected"] = self._cleaned(before, "projected")
        return plot_overlay({"before": before} | versions, self._stages, picks, show)

    def save(self, fname: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model to an HDF5 file, for :func:`read_harmonic_sources`.

        Parameters
        ----------
        fname : path-like
            The file, such as ``"sub-01-sources.h5"``. Like an ICA's, it holds the
            recording's measurement info. A ``.csv`` gets only the table.
        overwrite : bool
            Whether to replace an existing file.
        """
        super().save(fname, overwrite=overwrite)

    def _write(self, path: Path) -> None:
        stages = self._fitted_stages
        rows_by_stage(stages, self.exclude)  # checks it
        settings = {
            "several": is_several(self.fundamental),
            "exclude": sorted(map(int, self.exclude)),
            "names": self.ch_names_,
            "bads": self._bads,
            "alpha": float(self.alpha),
            "min_share": float(self.min_share),
        }
        write_model(path, stages, self.info_, settings)
