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

    Generalized Cross-Frequency Decomposition (Volk et al. 2018) takes references
    :math:`r` from the SSD of one band. For each, it finds the real filter :math:`w`
    on the other band's analytic channels :math:`m` that minimises

    .. math:: \sum_t |(w^\top m)^p - r^{[q]} e^{i\theta}|^2

    at any constant lag :math:`\theta`, with :math:`p:q` in lowest terms.

    Parameters
    ----------
    info : Info
        The measurement info of the data.
    base_freq : float | list of float
        The base frequency, in Hz. Of several, the one with the most strongly locked
        pair is taken, and :meth:`permutation_test` allows for that search.
    ratio : tuple of int
        ``(p, q)``: the reference band is at p times the base, the fit band at q.
    n_components : int
        The number of pairs. It is lower if the data have fewer dimensions.
    half_width : float
        The bands reach this many Hz to each side, and SSD's flanks three times as far.
    n_ssd : int | None
        Filters are searched among this many SSD components of each band. None
        searches the whole fit band, and ``n_components`` of the reference band.
    refit : bool
        SSD mixes sources that share a band. True refits each reference against its
        partner in turn, and keeps the pairs uncorrelated. False is the paper's method.
    n_starts : int
        The number of starts where the fit has no closed form, that is for p > 1.
    harmonic_below : float
        The divergence from the reference's signal subspace under which a pair is
        flagged as a harmonic.
    %(picks)s
    %(reject)s
    random_state : None | int | numpy.random.Generator
        The seed of the starts.

    Attributes
    ----------
    ch_names_ : list of str
        The channels of the filters and patterns.
    filters_, patterns_ : array, shape (2, n_components, n_channels)
        For the reference band, then the fit band, with the most strongly locked
        pair first. Each pattern's largest entry is positive. For given references,
        ``filters_[0]`` is the best estimate of them from the sensors.
    plv_ : array, shape (n_components,)
        The phase locking on the fitted data. Fitting inflates it; see
        :meth:`permutation_test`.
    pattern_divergence_ : array, shape (n_components,)
        1 - \|cosine\| of each pair's two patterns: 0 if they are alike.
    is_harmonic_ : array of bool, shape (n_components,)
        Pairs whose second pattern lies in the signal subspace of the first, as in
        :class:`~mne_harmoni.HarmonicSources`. If locked, they are probably the
        waveform of one source, or of several coherent ones.
    base_freq_ : float
        The base frequency that was taken.
    search_plv_ : array, shape (n_base_freqs,)
        The best pair's phase locking at each base frequency.
    reference_index_ : array of int, shape (n_components,)
        For given references, which one each pair belongs to.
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
        """Find the pairs.

        Parameters
        ----------
        inst : Raw | Epochs | list | array, shape ([n_epochs,] n_channels, n_times)
            The data. They may be rank-deficient, as after an average reference or ICA.
        y : None
            Ignored.
        references : list of str | Raw | Epochs | array | None
            Known signals to use instead of SSD's, such as an EMG, a stimulus or ICA
            sources: channels of ``inst``, or signals with its times. Each gets a pair.
        %(verbose)s

        Returns
        -------
        GCFD
            This object.
        """
        bases = [
            check_positive("base_freq", f)
            for f in np.ravel(np.array(self.base_freq, object))
        ]
        if not bases:
            raise InputError("base_freq is empty.")
        bands = [self._bands(base) for base in bases]
        n, n_ssd = check_whole("n_components", self.n_components, 1), self.n_ssd
        n_ssd = None if n_ssd is None else max(n, check_whole("n_ssd", n_ssd, 1))
        check_probability("harmonic_below", self.harmonic_below)
        recording, given = open_inputs(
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
                search_spaces(recording, given, pair, rate, n, n_ssd, self.refit)
                for pair in bands
            ]
            # The permutation test repeats the search on these.
            self._searched = [(starts, second.sources) for _, second, starts in spaces]
            self._trials = trial_samples(recording, rate)
            self._refits = self.refit and given is None
            sizes = [len(first.basis) for first, _, _ in spaces]
            sizes += [len(second.basis) for _, second, _ in spaces if self.refit]
            self._n_pairs = min(self.n_components, *sizes)
            found = [self._search(*bands, rng) for bands in self._searched]
            self.search_plv_ = np.array([plv.max() for *_, plv in found])
            best = int(self.search_plv_.argmax())
            (first, second, _), (signals, v, plv) = spaces[best], found[best]
            own = first.subspaces(signals, rate / (2 * self.half_width))
        self.base_freq_ = bases[best]
        u = (signals @ first.sources.conj().T).real / signals.shape[1]
        filters = np.array([u @ first.basis, v @ second.basis])
        patterns = np.array(
            [first.patterns(signals), second.patterns(v @ second.sources)]
        )
        order = np.argsort(-plv, kind="stable")
        self.ch_names_, self.reference_index_ = recording.names, order
        self._fitted_on = recording.items[0].info.copy(), covariance_of(recording)
        self.plv_ = plv[order]
        self.filters_, self.patterns_, self.pattern_divergence_, outside = in_units(
            recording, filters[:, order], patterns[:, order], [own[k] for k in order]
        )
        self.is_harmonic_ = outside < self.harmonic_below
        recording.warn_flat("They get no weight")
        return self

    def __setstate__(self, state: Attrs) -> None:
        super().__setstate__(upgraded("GCFD", state))

    def _bands(self, base: float) -> dict[int, Band]:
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
        p, q = check_ratio(self.ratio)
        return p // gcd(p, q), q // gcd(p, q)

    def _search(
        self, first: Array, second: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Return the references, their partners' filters and their phase locking."""
        fit = PhaseFit(rng, check_whole("n_starts", self.n_starts, 1))
        if self._refits:
            u, v = fit.pairs(first, second, self._n_pairs, *self._powers)
            first = u @ first
        else:
            v = fit.each(second, first, *self._powers)
        return first, v, locking(first, v @ second, *self._powers)

    def get_sources(self, inst: Inst | Array) -> Inst:
        """Return the filters' outputs, not band-passed, as an MNE object.

        Parameters
        ----------
        inst : Raw | Epochs | list
            Data with the fitted channels. See :ref:`mismatch` for another reference,
            other projectors or a moved head.

        Returns
        -------
        Raw | Epochs | list
            The channels ``"reference 0"``, ... and then ``"fit 0"``, ..., ready for
            :func:`~mne_harmoni.mn_connectivity` and
            :func:`~mne_harmoni.remove_harmonics`.
        """
        check_is_fitted(self)
        names = [
            f"{side} {i}"
            for side in ("reference", "fit")
            for i in range(len(self.plv_))
        ]
        inst = as_object(inst, self.info)
        items, filters = as_items(inst), np.vstack([*self.filters_])
        matrices = [filters] * len(items)
        if self._fitted_on is not None:
            header, cov = self._fitted_on
            given = Recording.open(items, self.ch_names_, self.reject_by_annotation)
            ways = transfers_for(Setup.of(header, self.ch_names_, cov), given)
            matrices = [filters @ way.there if way else filters for way in ways]
        sources = [
            mixtures_of(item, names, matrix, self.ch_names_, self.reject_by_annotation)
            for item, matrix in zip(items, matrices, strict=True)
        ]
        return sources if is_many(inst) else sources[0]

    def transform(self, inst: Inst | Array) -> Array:
        """Return the filters' outputs, not band-passed, as an array.

        Parameters
        ----------
        inst : Raw | Epochs | array, shape ([n_epochs,] n_channels, n_times)
            Data with the fitted channels.

        Returns
        -------
        array, shape ([n_epochs,] 2, n_components, n_times)
            The reference sources, then their partners.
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

        Each pair is compared with the best pair of every shuffle, which controls
        the error over all pairs. Harmonics are as significant as genuine coupling.
        Epochs with an evoked response are shuffled whole instead.

        Parameters
        ----------
        n_permutations : int
            The number of shuffles.
        n_segments : int
            The pieces into which the clean data are cut. Each must last many times
            1 / bandwidth, or the cuts make the test too liberal.
        %(seed)s
        %(verbose)s

        Returns
        -------
        array, shape (n_components,)
            The p-values.
        """
        check_is_fitted(self)
        n_times, rng = self._searched[0][1].shape[1], as_generator(random_state)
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
            The type of channels to show; by default that of the first.
        axes : array of Axes, shape (2, n_components) | None
            Where to draw.
        %(show_figure)s
        """
        check_is_fitted(self)
        info = info_of(self.info, self.ch_names_)
        titles = [
            f"PLV {plv:.2f}\n" + "alike: harmonic?" * bool(harmonic)
            for plv, harmonic in zip(self.plv_, self.is_harmonic_, strict=True)
        ]
        freqs = [k * self.base_freq_ for k in self.ratio]
        figure = draw_pairs(self.patterns_, info, titles, freqs, ch_type, axes)
        return finish(figure, show)
