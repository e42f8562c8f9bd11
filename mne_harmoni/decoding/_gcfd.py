"""Generalized Cross-Frequency Decomposition."""

from __future__ import annotations

from collections.abc import Sequence
from math import gcd
from typing import cast

import numpy as np
from mne import Info
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._data.objects import as_items, info_of, is_many
from .._data.recording import Recording
from .._head.labels import mixtures_of
from .._head.setups import Setup, check_runs, covariance_of
from .._signal.blocks import p_values, shuffled_segments
from .._upgrade import upgraded
from .._utils.canvas import finish
from .._utils.checks import (
    as_generator,
    check_positive,
    check_probability,
    check_ratio,
    check_whole,
)
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged, progress
from .._utils.threads import one_thread
from .._utils.types import (
    Array,
    Attrs,
    AxesLike,
    Band,
    Figure,
    Inst,
    Picks,
    Seed,
    Sensors,
)
from ..sources._transfer import transfers_for
from ._patterns import draw_pairs, in_units
from ._phase_fit import PhaseFit, locking
from ._spaces import as_object, open_inputs, search_spaces, trial_samples


@documented
class GCFD(TransformerMixin, BaseEstimator):
    r"""Find pairs of sources that are phase-locked across frequencies.

    Generalized Cross-Frequency Decomposition (GCFD; Volk et al. 2018) finds spatial
    filters without a head model, for any ratio of frequencies. It finds harmonics as
    readily as genuine coupling; to test which of the two a rhythm has, use
    :class:`~mne_harmoni.HarmonicSources`.

    It takes reference signals :math:`r` from the spatio-spectral decomposition (SSD) of
    the *reference band*. For each, it finds the real filter :math:`w` on the analytic
    channels :math:`m` of the *fit band* that minimises

    .. math:: \sum_t |(w^\top m)^p - r^{[q]} e^{i\theta}|^2

    at any constant lag :math:`\theta`. The ratio :math:`p:q` is in lowest terms, and
    :math:`r^{[q]}` is :math:`r` with its phase multiplied by :math:`q`.

    Parameters
    ----------
    info : Info
        The measurement info of the data.
    base_freq : float | list of float
        The base frequency, in Hz. Given several, the frequency with the most strongly
        locked pair is taken, and :meth:`permutation_test` allows for that search.
    ratio : tuple of int
        The ratio ``(p, q)``. The reference band is centred on p times the base
        frequency, and the fit band on q times it.
    n_components : int
        The number of pairs to find. Fewer are found if the data have fewer dimensions.
    half_width : float
        Half the width of each band, in Hz. SSD's flanks reach three times as far from
        the band's centre.
    n_ssd : int | None
        The number of each band's SSD components among which the filters are searched.
        None searches the whole fit band, and ``n_components`` components of the
        reference band.
    refit : bool
        Whether to refit each reference and its partner against each other in turn, and
        keep the pairs uncorrelated. This separates sources that share a band, which SSD
        leaves mixed. False is the paper's method.
    n_starts : int
        The number of starting points of the optimisation, where the fit has no closed
        form (p > 1).
    harmonic_below : float
        A pair is flagged as a harmonic if the divergence (0 to 1) of its fit-band
        pattern from the reference's signal subspace is under this value.
    %(picks)s
    %(reject)s
    random_state : None | int | numpy.random.Generator
        The seed of the starting points. An integer gives the same result every time.

    Attributes
    ----------
    ch_names_ : list of str
        The channels of the filters and patterns.
    filters_ : array, shape (2, n_components, n_channels)
        The spatial filters of the reference band and of the fit band, with the most
        strongly locked pair first. For given references, ``filters_[0]`` gives their
        best estimate from the sensors.
    patterns_ : array, shape (2, n_components, n_channels)
        The spatial patterns, in the order of ``filters_``. Each pattern's largest entry
        is positive.
    plv_ : array, shape (n_components,)
        Each pair's phase-locking value in the fitted data, from 0 to 1. Fitting
        inflates it; see :meth:`permutation_test`.
    pattern_divergence_ : array, shape (n_components,)
        1 - \|cosine\| between each pair's two patterns: 0 if they are alike.
    is_harmonic_ : array of bool, shape (n_components,)
        Whether each pair's second pattern lies in the signal subspace of the first, as
        in :class:`~mne_harmoni.HarmonicSources`. If such a pair is locked, it is
        probably the waveform of one source, or of several coherent sources.
    base_freq_ : float
        The base frequency that was taken, in Hz.
    search_plv_ : array, shape (n_base_freqs,)
        The best pair's phase-locking value at each base frequency.
    reference_index_ : array of int, shape (n_components,)
        For given references, the index of each pair's reference.

    See Also
    --------
    mne_harmoni.HarmonicSources : Test a rhythm's sources for genuine coupling.
    mne_harmoni.simulation.simulate_coupled_sources : Simulate locked pairs.

    %(Volk)s

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> forward = mh.datasets.template_forward(verbose=False)
    >>> raw = mh.simulation.simulate_coupled_sources(
    ...     forward, (1, 2), n_pairs=2, duration=30, random_state=0
    ... ).raw
    >>> gcfd = mh.decoding.GCFD(raw.info, 10, (1, 2), n_components=2, random_state=0)
    >>> gcfd.fit(raw).patterns_.shape  # two bands, two pairs, 64 channels
    (2, 2, 64)
    >>> pvalues = gcfd.permutation_test(39, random_state=0, verbose=False)
    >>> (pvalues < 0.05).tolist()  # both pairs are locked beyond chance
    [True, True]
    """

    def __init__(
        self,
        info: Info,
        base_freq: float | Sequence[float],
        ratio: tuple[int, int],
        *,
        n_components: int = 5,
        half_width: float = 1.0,
        n_ssd: int | None = 15,
        refit: bool = True,
        n_starts: int = 3,
        harmonic_below: float = 0.15,
        picks: Picks = None,
        reject_by_annotation: bool = True,
        random_state: Seed = None,
    ) -> None:
        self.info = info
        self.base_freq = base_freq
        self.ratio = ratio
        self.n_components = n_components
        self.half_width = half_width
        self.n_ssd = n_ssd
        self.refit = refit
        self.n_starts = n_starts
        self.harmonic_below = harmonic_below
        self.picks = picks
        self.reject_by_annotation = reject_by_annotation
        self.random_state = random_state

    @logged
    def fit(
        self,
        inst: Inst | Array,
        y: object = None,
        *,
        references: Inst | Sequence[str] | Array | None = None,
        verbose: Verbose = None,
    ) -> GCFD:
        """Find the phase-locked pairs.

        Parameters
        ----------
        inst : Raw | Epochs | list | array, shape ([n_epochs,] n_channels, n_times)
            The data. They may be rank-deficient, as after an average reference or ICA.
        y : None
            Ignored; it is there for scikit-learn's pipelines.
        references : list of str | Raw | Epochs | array | None
            Known reference signals, such as an EMG, a stimulus or ICA sources. They are
            channels of ``inst``, or signals with the same times, and each gets a pair.
            None finds the references with SSD.
        %(verbose)s

        Returns
        -------
        GCFD
            This object, fitted.
        """
        bases = [
            check_positive("base_freq", freq)
            for freq in np.ravel(np.array(self.base_freq, object))
        ]
        if not bases:
            raise InputError("base_freq is empty.")
        bands = [self._bands(base) for base in bases]
        n_components = check_whole("n_components", self.n_components, 1)
        n_ssd = self.n_ssd
        n_ssd = (
            None if n_ssd is None else max(n_components, check_whole("n_ssd", n_ssd, 1))
        )
        check_probability("harmonic_below", self.harmonic_below)
        recording, given_references = open_inputs(
            inst, references, self.info, self.picks, self.reject_by_annotation
        )
        for pair in bands:
            recording = recording.for_bands(pair)
        if recording.flat.all():
            raise InputError("All channels are flat.")
        check_runs(recording)
        recording.check_room(1, 200 * max(self.ratio) * sum(bases) / recording.sfreq)
        # Powers and warps widen the bands, and the products must still be resolved.
        rate = 2 * self.half_width * max(8, 3 * max(self._powers))
        rng = as_generator(self.random_state)
        with one_thread():
            spaces = [
                search_spaces(
                    recording,
                    given_references,
                    pair,
                    rate,
                    n_components,
                    n_ssd,
                    self.refit,
                )
                for pair in bands
            ]
            # The permutation test repeats the search on these.
            self._searched = [(starts, second.sources) for _, second, starts in spaces]
            self._trials = trial_samples(recording, rate)
            self._refits = self.refit and given_references is None
            sizes = [len(first.basis) for first, _, _ in spaces]
            sizes += [len(second.basis) for _, second, _ in spaces if self.refit]
            self._n_pairs = min(self.n_components, *sizes)
            searches = [self._search(*bands, rng) for bands in self._searched]
            self.search_plv_ = np.array([plv.max() for *_, plv in searches])
            best = int(self.search_plv_.argmax())
            first, second, _ = spaces[best]
            signals, fit_weights, plv = searches[best]
            subspaces = first.subspaces(signals, rate / (2 * self.half_width))
        self.base_freq_ = bases[best]
        # Both bands' weights apply to whitened sources, not yet to the channels.
        reference_weights = (signals @ first.sources.conj().T).real / signals.shape[1]
        filters = np.array(
            [reference_weights @ first.basis, fit_weights @ second.basis]
        )
        patterns = np.array(
            [first.patterns(signals), second.patterns(fit_weights @ second.sources)]
        )
        order = np.argsort(-plv, kind="stable")
        self.ch_names_ = recording.names
        self.reference_index_ = order
        self._fitted_on = recording.items[0].info.copy(), covariance_of(recording)
        self.plv_ = plv[order]
        self.filters_, self.patterns_, self.pattern_divergence_, subspace_divergence = (
            in_units(
                recording,
                filters[:, order],
                patterns[:, order],
                [subspaces[k] for k in order],
            )
        )
        self.is_harmonic_ = subspace_divergence < self.harmonic_below
        recording.warn_flat("They get no weight")
        return self

    def __setstate__(self, state: Attrs) -> None:
        super().__setstate__(upgraded("GCFD", state))

    def _bands(self, base: float) -> dict[int, Band]:
        """Return the reference and the fit band in Hz, keyed by p and q."""
        half = check_positive("half_width", self.half_width)
        p, q = check_ratio(self.ratio)
        if abs(p - q) * base < 2 * half or min(p, q) * base <= half:
            raise InputError(
                f"The bands at {p * base:g} and {q * base:g} Hz overlap or reach 0 Hz "
                f"with half_width={half:g}. Lower it, or change ratio or base_freq."
            )
        return {k: (k * base - half, k * base + half) for k in (p, q)}

    @property
    def _powers(self) -> tuple[int, int]:
        """The ratio ``(p, q)`` in lowest terms."""
        p, q = check_ratio(self.ratio)
        return p // gcd(p, q), q // gcd(p, q)

    def _search(
        self, first: Array, second: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Return the references, their partners' filters and their phase locking.

        ``first`` and ``second`` are the analytic sources of the reference and the fit
        band, each of shape (n_dimensions, n_times).
        """
        fit = PhaseFit(rng, check_whole("n_starts", self.n_starts, 1))
        if self._refits:
            reference_weights, fit_weights = fit.pairs(
                first, second, self._n_pairs, *self._powers
            )
            first = reference_weights @ first
        else:
            fit_weights = fit.each(second, first, *self._powers)
        return first, fit_weights, locking(first, fit_weights @ second, *self._powers)

    def get_sources(self, inst: Inst | Array) -> Inst:
        """Return the sources' time courses, not band-passed, as an MNE object.

        Parameters
        ----------
        inst : Raw | Epochs | list | array, shape ([n_epochs,] n_channels, n_times)
            Data with the fitted channels. See :ref:`mismatch` for another reference,
            other projectors or a moved head.

        Returns
        -------
        Raw | Epochs | list
            The channels ``"reference 0"``, ... and then ``"fit 0"``, ..., ready for
            :func:`~mne_harmoni.mn_connectivity` and
            :func:`~mne_harmoni.remove_harmonics`.

        See Also
        --------
        transform : Return the time courses as an array.
        """
        check_is_fitted(self)
        names = [
            f"{side} {i}"
            for side in ("reference", "fit")
            for i in range(len(self.plv_))
        ]
        inst = as_object(inst, self.info)
        items = as_items(inst)
        filters = np.vstack([*self.filters_])
        matrices = [filters] * len(items)
        if self._fitted_on is not None:
            fitted_info, cov = self._fitted_on
            recording = Recording.open(items, self.ch_names_, self.reject_by_annotation)
            transfers = transfers_for(
                Setup.of(fitted_info, self.ch_names_, cov), recording
            )
            matrices = [
                filters @ transfer.there if transfer else filters
                for transfer in transfers
            ]
        sources = [
            mixtures_of(item, names, matrix, self.ch_names_, self.reject_by_annotation)
            for item, matrix in zip(items, matrices, strict=True)
        ]
        return sources if is_many(inst) else sources[0]

    def transform(self, inst: Inst | Array) -> Array:
        """Return the sources' time courses, not band-passed, as an array.

        Parameters
        ----------
        inst : Raw | Epochs | array, shape ([n_epochs,] n_channels, n_times)
            Data with the fitted channels.

        Returns
        -------
        array, shape ([n_epochs,] 2, n_components, n_times)
            The reference sources, and then their partners in the fit band.

        See Also
        --------
        get_sources : Return the time courses as an MNE object.
        """
        if is_many(inst):
            raise TypeError(
                "transform takes one Raw, Epochs or array; see get_sources."
            )
        data = cast("Sensors", self.get_sources(inst)).get_data()
        return data.reshape(*data.shape[:-2], 2, -1, data.shape[-1])

    @logged
    def permutation_test(
        self,
        n_permutations: int = 200,
        *,
        n_segments: int = 10,
        random_state: Seed = None,
        verbose: Verbose = None,
    ) -> Array:
        """Test the pairs by shuffling the fit band's segments and fitting again.

        Each pair is compared with the best pair of every shuffle, which controls the
        family-wise error over all pairs. Harmonics are as significant as genuine
        coupling. If epochs have an evoked response, whole epochs are shuffled instead
        of segments.

        Parameters
        ----------
        n_permutations : int
            The number of shuffles.
        n_segments : int
            The number of segments into which the clean data are cut. Each must last
            many times 1 / bandwidth, or the cuts make the test too liberal.
        %(seed)s
        %(verbose)s

        Returns
        -------
        array, shape (n_components,)
            The corrected p-value of each pair.
        """
        check_is_fitted(self)
        n_times = self._searched[0][1].shape[1]
        rng = as_generator(random_state)
        check_whole("n_segments", n_segments, 2)
        null = np.empty(check_whole("n_permutations", n_permutations, 1))
        with progress(len(null), "Permutations") as bar, one_thread():
            for i in range(len(null)):
                order = shuffled_segments(rng, n_times, n_segments)
                if self._trials:
                    order = np.arange(n_times)
                    for samples in self._trials:
                        order[samples] = rng.permutation(samples)
                null[i] = max(
                    self._search(first, np.take(second, order, axis=1), rng)[2].max()
                    for first, second in self._searched
                )
                bar.update()
        return p_values(self.plv_, null)

    @documented
    def plot_patterns(
        self, *, ch_type: str | None = None, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Draw each pair's patterns, the reference band above the fit band.

        Parameters
        ----------
        ch_type : str | None
            The type of channels to show. None takes the first channel's type.
        axes : array of Axes, shape (2, n_components) | None
            The Matplotlib axes to draw in. None makes a new figure.
        %(show_figure)s
        """
        check_is_fitted(self)
        info = info_of(self.info, self.ch_names_)
        titles = []
        for plv, is_harmonic in zip(self.plv_, self.is_harmonic_, strict=True):
            remark = "alike: harmonic?" if is_harmonic else ""
            titles.append(f"PLV {plv:.2f}\n{remark}")
        freqs = [k * self.base_freq_ for k in self.ratio]
        figure = draw_pairs(self.patterns_, info, titles, freqs, ch_type, axes)
        return finish(figure, show)
