"""``HarmonicSources``, the estimator of the spatial correction."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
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
from ._cleaning import (
    cleaned,
    opened_for,
    rows_by_stage,
    transfers_to,
    turn_into_difference,
)
from ._figures import plot_models, plot_overlay
from ._model import ARTIFACTS, Stage
from ._projection import bracket_of, describe
from ._refit import Levels
from ._stages import Fundamentals, fit_stages, is_several
from ._storage import write_model
from ._table import of_stages, source_table


@documented
class HarmonicSources(Result):
    r"""Find the sources of a rhythm's harmonics, and remove the harmonics.

    A rhythm whose waves are not sinusoidal, such as alpha or mu at 10 Hz, also has
    power at 20 Hz, 30 Hz and so on. These *harmonics* look like a beta rhythm, but are
    only the shape of the slower waves. This model unmixes the rhythm's sources, and
    predicts each source's harmonic from its phase and amplitude.

    Use it as you use :class:`mne.preprocessing.ICA`: :meth:`fit` it once on all
    recordings of a person, inspect it with :meth:`plot` and :meth:`to_data_frame`, and
    :meth:`apply` it to each recording. It wants a few minutes of data, and needs no
    head model. To clean one recording in one call, use :func:`remove_harmonics`.

    Parameters
    ----------
    fundamental : tuple of float | "auto" | "all" | list of tuple | list of str
        The rhythm's band, as ``(fmin, fmax)`` in Hz. ``"auto"`` takes the band around
        the dominant peak, from :func:`find_fundamental`. A list of channels, such as
        ``["C3", "C4"]`` for mu, takes the band around their peak. A list of bands gives
        several rhythms, and ``"all"`` takes each peak of :func:`find_rhythms` that is
        no harmonic or artefact. Of several rhythms, each is fitted to what the slower
        ones leave.
    n : int | sequence of int
        Which multiples of the rhythm's frequency to model, each 2 or more. The default
        is the second harmonic, at 20 Hz for a 10 Hz rhythm.
    bands : dict | None
        The harmonic bands of one rhythm in Hz, by multiple, such as ``{2: (13, 30)}``.
        None centres each band on its multiple of the rhythm, and makes it as wide as
        the fundamental. If a given band contains that default band, the fit stays in
        the default band, and only ``extent="projected"`` of :meth:`apply` is widened.
    alpha : float
        The significance level: the chance of finding any source in noise, and of
        finding any false partner (see Notes).
    min_share : float
        The least share of a source's coupled power, at the channels, that a partner
        must hold. A smaller partner is not reported, and only partly kept.

    Attributes
    ----------
    info_ : Info
        The measurement info of the fitted channels.
    ch_names_ : list of str
        The names of the fitted channels.
    bands_ : dict
        The fundamental (key 1) and the harmonic bands (keys ``n``), in Hz. With several
        rhythms, these are the bands of the slowest.
    bracket_ : pandas.DataFrame
        What the two extents of :meth:`apply` cost. It has a row for each rhythm
        (``fmin``, ``fmax``) and multiple ``n``, with its ``n_sources``. ``left`` is the
        estimated share of their harmonics' power that ``extent="predicted"`` leaves.
        ``taken`` is the share of the band's remaining power that ``"projected"`` takes,
        and ``n_dimensions`` is by how much that lowers the band's rank.
    exclude : list of int
        The sources whose harmonics :meth:`apply` removes, as row numbers of
        :meth:`to_data_frame`. A fit lists all of them; take a number out to keep that
        source's harmonic. The harmonics of unlisted weak sources, and what each channel
        still predicts of its own, are removed only while all rows are listed.
    n_sources_ : int
        The number of significant sources, which are the rows of :meth:`to_data_frame`
        and of the arrays below. Sources with a partner come first, then the others by
        strength, and last the artefacts: the heart, the eyes and steady lines. Up to
        six weaker sources are removed without being listed. Several rhythms and
        multiples follow one another, as in ``bracket_``.
    filters_ : array, shape (n_sources, n_channels)
        The spatial filters, scaled so that each source's analytic fundamental has a
        power of 1.
    patterns_ : array, shape (n_sources, n_channels)
        Each source's field, in the data's units, with its largest entry positive.
    partner_patterns_ : array, shape (n_sources, n_channels)
        The field of each source's partner, less its part in the source's
        :term:`signal subspace`, at the phase at which it is largest. It is 0 for a
        source without a partner.

    See Also
    --------
    remove_harmonics : Fit a model and clean a recording in one call.
    harmonic_effect : Compute any measure with and without the harmonics.
    analyze : Test whether any coupling is more than harmonics.
    read_harmonic_sources : Read a saved model.

    Notes
    -----
    With the analytic fundamental :math:`x` and harmonic band :math:`y` of all
    channels, and real spatial filters :math:`F`, the model is

    .. math:: s = F x, \qquad y = B \, |s| e^{in \arg s} + \text{rest}.

    Each column of :math:`B` is the field of the activity that is locked to one source.
    A harmonic comes from the same place as its rhythm. What a column holds beyond its
    source's own pattern, and beyond the patterns of sources that are coherent with it,
    is a *partner* if it comes from elsewhere: genuine cross-frequency coupling. It
    stays in the data as far as a partner is likely, and all else that is locked to the
    source is removed. See :ref:`spatial` for the method.

    A partner within about 2 cm of its source, or of a source coherent with it, cannot
    be told from a harmonic and is removed. Nearness is estimated from the
    correlations of the background activity, without positions or a head model.

    %(Idaji_Volk)s

    %(examples)s
    >>> model = mh.HarmonicSources().fit(raw)
    >>> set(model.to_data_frame().kind)  # this head has no genuine coupling
    {'harmonic'}
    >>> clean = model.apply(raw)

    To keep the harmonic of the first source, take it off the list:

    >>> model.exclude.remove(0)
    >>> partly_clean = model.apply(raw)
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
        self._bads: list[str] = []  # the channels that the fit left out as bad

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
            New values for any of the parameters of :class:`HarmonicSources`.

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
        """Summarise the fit in one line, for ``repr``."""
        if not self._stages:
            return "not fitted"
        multiples_by_rhythm: dict[Band, list[str]] = {}
        for stage in self._stages:
            multiples_by_rhythm.setdefault(stage.bands[1], []).append(
                str(stage.model.n)
            )
        phrases = []
        for (low, high), multiples in multiples_by_rhythm.items():
            noun = "harmonics" if len(multiples) > 1 else "harmonic"
            phrases.append(f"{noun} {', '.join(multiples)} of {low:g}-{high:g} Hz")
        models = [stage.model for stage in self._stages]
        names = ARTIFACTS | {"heart": "the heart"}
        kinds = {kind for model in models for kind in model.kinds}
        artifacts = "".join(f", and {names[kind]}" for kind in names if kind in kinds)
        return (
            f"{' and '.join(phrases)}, {len(self.ch_names_)} channels, sources: "
            f"{sum(model.n_rhythms for model in models)}, with a partner: "
            f"{sum(model.coupled.sum() for model in models)}{artifacts}"
        )

    @property
    def _fitted_stages(self) -> list[Stage]:
        """The fit of each rhythm and multiple; an error before :meth:`fit`."""
        if not self._stages:
            raise RuntimeError("This HarmonicSources is not fitted; call fit first.")
        return self._stages

    @property
    def bracket_(self) -> DataFrame:
        """What each extent of :meth:`apply` costs, by rhythm and multiple."""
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
        """Find the sources of the harmonics, and test each for a partner.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            Sensor data or label time courses, which must hold both the rhythm and its
            harmonic. The samples of a list, such as ``[rest, task]``, are pooled.
            Channel types may be mixed, and the data rank-deficient. Spikes and evoked
            responses are left out of the fit. ``ecg`` and ``eog`` channels help to name
            artefacts, and are not needed.
        %(picks_reject_verbose)s

        Returns
        -------
        HarmonicSources
            This object, fitted. If no source is found, it warns, and the model corrects
            each channel on its own, as :term:`Harmoni` does.

        Raises
        ------
        ValueError
            If the clean duration in seconds times the fundamental's width in Hz is
            under 60. A 4 Hz band thus needs 15 s.

        See Also
        --------
        apply : Clean a recording with the fitted model.
        to_data_frame : List the sources that were found.
        """
        multiples = check_multiples(self.n)
        alpha = check_probability("alpha", self.alpha)
        min_share = check_probability("min_share", self.min_share)
        recording = Recording.open(inst, picks, reject_by_annotation)
        stages = fit_stages(
            recording, self.fundamental, multiples, self.bands, alpha, min_share
        )
        recording.warn_flat("They get no weight")
        for stage in stages:
            logger.info(describe(bracket_of(stage)))
        self._bads = bad_in_any(recording)
        return self._keep(stages, recording.info)

    def _keep(self, stages: list[Stage], info: Info) -> HarmonicSources:
        """Store fitted stages, set the public attributes, and return the model."""
        self._stages = stages
        self.info_ = info
        self.ch_names_ = list(info.ch_names)
        slowest = stages[0].bands[1]
        self.bands_ = {1: slowest}
        self.bands_ |= {
            stage.model.n: stage.given for stage in stages if stage.bands[1] == slowest
        }
        models = [stage.model for stage in stages]
        self.filters_, self.patterns_, self.partner_patterns_ = (
            np.vstack([getattr(model, name)[: model.n_certain] for model in models])
            for name in ("filters", "patterns", "real_partners")
        )
        self.n_sources_ = len(self.filters_)
        self.exclude = list(range(self.n_sources_))
        return self

    def _open(self, inst: Inst, reject_by_annotation: bool = True) -> Recording:
        """Open the fitted channels of ``inst``, and check that they are usable."""
        return opened_for(self._fitted_stages, self.info_, inst, reject_by_annotation)

    def _cleaned(self, recording: Recording, extent: str) -> Recording:
        """Return a copy without the harmonics of the sources in ``exclude``."""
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
        """Return a copy of the data without the harmonics.

        This removes the harmonics of the sources in ``exclude``, which after a fit are
        all. The fitted harmonics are used, and adjusted where a recording differs from
        them beyond chance. A cleaned recording keeps a part of the harmonic or loses
        other activity, depending on ``extent`` (see :ref:`bracket`). So to learn how
        much of an effect is harmonic, prefer :func:`harmonic_effect`.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            The data, which must have the fitted channels and are not modified. See
            :ref:`mismatch` for another reference, other projectors or a moved head.
        extent : "predicted" | "projected"
            How much to remove. ``"predicted"`` subtracts what the rhythms predict. That
            keeps other activity, but also the part of a harmonic that noise in the
            rhythm hides. ``"projected"`` then also cancels the sources' fields around
            each multiple, with any other activity that has those fields. This lowers
            the rank there by ``bracket_.n_dimensions``, which a beamformer or CSP must
            be told.
        reject_by_annotation : bool
            Whether to leave spans annotated as bad as they are.
        %(verbose)s

        Returns
        -------
        Raw | Epochs | SourceEstimate | list
            A cleaned, loaded copy. Channels that were not fitted keep their data.

        See Also
        --------
        get_harmonics : Return what is removed.
        plot_overlay : Compare a channel before and after both extents.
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
        """Return the harmonics that :meth:`apply` removes.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            The data, which must have the fitted channels and are not modified.
        extent : "predicted" | "projected"
            How much is removed, as in :meth:`apply`.
        reject_by_annotation : bool
            Whether spans annotated as bad are skipped, as in :meth:`apply`.
        %(verbose)s

        Returns
        -------
        Raw | Epochs | SourceEstimate | list
            ``inst`` minus the cleaned data, in its units. It is 0 in bad spans, and in
            channels that were not fitted, ``stim`` included.

        See Also
        --------
        apply : Return the cleaned data.
        get_sources : Return the time courses of the rhythm's sources.

        Examples
        --------
        >>> import numpy as np
        >>> import mne_harmoni as mh
        >>> raw = mh.simulation.simulate_pair(duration=120, random_state=0).raw
        >>> model = mh.HarmonicSources((8, 12)).fit(raw)
        >>> total = model.apply(raw).get_data() + model.get_harmonics(raw).get_data()
        >>> np.allclose(total, raw.get_data(), atol=1e-12)
        True
        """
        recording = self._open(inst, reject_by_annotation)
        copy = self._cleaned(recording, extent)
        turn_into_difference(copy, recording)
        return as_given(copy, copy.items)

    def get_sources(self, inst: Inst) -> Inst:
        """Return the sources' time courses, not band-passed.

        Parameters
        ----------
        inst : Raw | Epochs | SourceEstimate | list
            The data, which must have the fitted channels.

        Returns
        -------
        Raw | Epochs | list
            A ``misc`` channel for each source, named ``"source 0"`` and so on. The
            filters are fitted to the fundamental, and can let much noise through at
            other frequencies.

        See Also
        --------
        get_harmonics : Return the harmonics at the channels.

        Examples
        --------
        >>> import mne_harmoni as mh
        >>> raw = mh.simulation.simulate_pair(duration=120, random_state=0).raw
        >>> mh.HarmonicSources((8, 12)).fit(raw).get_sources(raw).ch_names
        ['source 0', 'source 1']
        """
        if not any(stage.model.n_certain for stage in self._fitted_stages):
            raise InputError("The model has no sources.")
        recording = self._open(inst)
        names = [f"source {k}" for k in range(self.n_sources_)]
        if recording.kind == "stc":
            data = [
                self.filters_ @ reader.read(0, reader.n_times)
                for reader in recording.readers
            ]
            return from_estimates(recording, names, data)
        transfers = transfers_to(self._stages, self.info_, recording)
        courses = []
        for item, transfer in zip(recording.items, transfers, strict=True):
            filters = (
                self.filters_ if transfer is None else self.filters_ @ transfer.there
            )
            courses.append(mixtures_of(item, names, filters, self.ch_names_))
        return as_given(recording, courses)

    def to_data_frame(
        self,
        forward: Forward | None = None,
        labels: LabelSpec = None,
        *,
        subjects_dir: FilePath | None = None,
    ) -> DataFrame:
        """Return a table of the sources, with a row for each.

        Parameters
        ----------
        forward : Forward | None
            A forward model of the fitted sensors. With it, sources and partners are
            localised by a dipole scan, with the orientations that it has. None leaves
            the columns of their places out.
        labels : list of Label | path-like | tuple | None
            The regions by which those places are named: labels on the forward model's
            cortex or, for a volume, an atlas such as ``aparc+aseg.mgz`` or
            ``(path, {name: number})``. A volume that is made of named parts needs none.
        subjects_dir : path-like | None
            FreeSurfer's subjects folder, for MNI coordinates. None takes MNE's
            ``SUBJECTS_DIR``. The template and fsaverage need none.

        Returns
        -------
        pandas.DataFrame
            The columns are:

            ``source``, ``channel``
                The source's number, and the channel at which it is largest. In
                intracranial data, that is the channel that gives most of its signal.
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
                The source's 1:n coherence with the harmonic band, at the best spatial
                filter of that band, from 0 to 1.
            ``coupled``, ``pvalue``, ``partner_share``
                Whether its kind is ``"partner"``, which needs a p-value of at most
                ``alpha`` and a share of ``min_share``. The p-value allows for all
                sources. It is approximate, and errs on the large side.
            ``partner_channel``, ``partner_coherence``
                The channel and the coherence of the partner; missing without one.
            ``x``, ``y``, ``z``, ``uncertainty``, ``fit``, ``label``
                Only with ``forward``: the place in metres in the forward model's frame,
                a radius that mostly holds the true place, the share of the pattern that
                a dipole there explains, and its label. Under a fit of 0.7, no dipole
                describes the source, and it gets no label. The partner has the same
                columns, with the prefix ``partner_``.
            ``partner_distance``
                Only with ``forward``: the distance from source to partner, in metres.
            ``mni_x``, ``mni_y``, ``mni_z``
                The place in millimetres of MNI305, as from :func:`mne.head_to_mni`,
                and the partner's with the prefix ``partner_``. Absent if the subject's
                transform to MNI is not known.

        See Also
        --------
        plot : Draw the sources' patterns.

        Examples
        --------
        >>> import mne_harmoni as mh
        >>> raw = mh.simulation.simulate_pair(duration=120, random_state=0).raw
        >>> table = mh.HarmonicSources((8, 12)).fit(raw).to_data_frame()
        >>> table.kind.tolist()
        ['harmonic', 'harmonic']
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
            The type of channel to show. None takes the magnetometers, or else the first
            type. Channels without positions on the scalp are drawn as bars.
        %(show_figure)s

        See Also
        --------
        plot_overlay : Draw what the correction does to a channel.
        to_data_frame : List the sources.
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
            The uncorrected data, which must have the fitted channels.
        picks : str | int | None
            The name or index of one channel. None takes the channel that loses the
            largest share of a harmonic band's power.
        %(show)s

        Returns
        -------
        matplotlib.figure.Figure
            The spectrum, a burst and the mean cycle, with the present ``exclude``.
            ``"projected"`` is not drawn if the sources span all channels, since it
            would then leave nothing.

        See Also
        --------
        apply : Clean the data with one of the two extents.

        Examples
        --------
        >>> import mne_harmoni as mh
        >>> raw = mh.simulation.simulate_crowded_head(duration=180, random_state=0).raw
        >>> model = mh.HarmonicSources().fit(raw)
        >>> figure = model.plot_overlay(raw, picks="C4", show=False)
        """
        before = self._open(inst)
        versions = {"predicted": self._cleaned(before, "predicted")}
        # The first cleaning has given any warnings, and any refusal of the data.
        with muted(), suppress(InputError):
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

        See Also
        --------
        mne_harmoni.read_harmonic_sources : Read the model again.
        """
        super().save(fname, overwrite=overwrite)

    def _write(self, path: Path) -> None:
        """Write the fitted arrays and the settings to an HDF5 file."""
        stages = self._fitted_stages
        rows_by_stage(stages, self.exclude)  # raises if exclude is invalid
        settings = {
            "several": is_several(self.fundamental),
            "exclude": sorted(map(int, self.exclude)),
            "names": self.ch_names_,
            "bads": self._bads,
            "alpha": float(self.alpha),
            "min_share": float(self.min_share),
        }
        write_model(path, stages, self.info_, settings)
