"""``HarmonicRemover``: the spatial correction as a step of a pipeline."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np
from mne import BaseEpochs, Info
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._data.bands import Bands
from .._utils.checks import check_option
from .._utils.errors import InputError
from .._utils.messages import Verbose
from .._utils.types import Array, Picks
from ..sources import HarmonicSources
from ..sources._cleaning import EXTENTS
from ..sources._fitted import applied_as_fitted
from ..sources._stages import Fundamentals

if TYPE_CHECKING:
    from sklearn.utils import Tags


def _check_alike(given: Info, known: Info) -> None:
    """Raise if Epochs differ from the step's info in sampling rate or channels.

    The array that is made of them would mean something else to the next step.
    """
    if not np.isclose(given["sfreq"], known["sfreq"]):
        raise InputError(
            f"X is sampled at {given['sfreq']:g} Hz, and info at {known['sfreq']:g} "
            "Hz. Resample X, or make the step with its info."
        )
    if given.ch_names != known.ch_names:
        raise InputError(
            "X has other channels than info, or another order. Use "
            "X.reorder_channels(info.ch_names), or make the step with its info."
        )


class HarmonicRemover(TransformerMixin, BaseEstimator):
    """Remove harmonics from epochs, as a step of a scikit-learn pipeline.

    It wraps :class:`~mne_harmoni.HarmonicSources`, so that in cross-validation the
    model is fitted on the training data alone. Put it before any band-pass, since it
    needs the fundamental too. Outside a pipeline, use
    :func:`~mne_harmoni.remove_harmonics`.

    Parameters
    ----------
    info : Info
        The measurement info of the epochs. Epochs objects must have its channels and
        its sampling rate.
    fundamental : tuple of float | "auto" | "all" | list of tuple
        The rhythm's band as ``(fmin, fmax)`` in Hz, or several such bands, as in
        :class:`~mne_harmoni.HarmonicSources`. ``"auto"`` (the dominant rhythm) and
        ``"all"`` (every rhythm) search each training set anew.
    n : int | sequence of int
        The multiples of the rhythm's frequency to remove, each 2 or more.
    extent : "predicted" | "projected"
        How much to remove. ``"predicted"`` subtracts the part of the harmonic's band
        that the rhythm predicts. ``"projected"`` also removes all else in that band
        from the rhythm's places; see :meth:`HarmonicSources.apply
        <mne_harmoni.HarmonicSources.apply>`. The band then lacks dimensions, so give
        CSP some ``reg``.
    bands : dict | None
        The harmonics' bands in Hz, by multiple, such as ``{2: (13, 30)}``. None takes
        bands around the multiples of the fundamental.
    picks : str | array-like | None
        The channels to clean; the others pass through unchanged. None takes the good
        data channels.
    verbose : bool | str | int | None
        MNE's log level for fitting and transforming. None keeps the present level.

    Attributes
    ----------
    sources_ : HarmonicSources
        The fitted model.
    n_features_in_ : int
        The number of channels.

    See Also
    --------
    mne_harmoni.HarmonicSources : The model, for Raw and Epochs objects.
    mne_harmoni.remove_harmonics : Fit and clean a recording in one call.

    Examples
    --------
    >>> import mne
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(random_state=0).raw
    >>> X = mne.make_fixed_length_epochs(raw, 4, verbose=False).get_data(verbose=False)
    >>> remover = mh.decoding.HarmonicRemover(raw.info, (8, 12), verbose="error")
    >>> remover.fit(X[:12]).transform(X[12:]).shape
    (3, 2, 1024)
    """

    def __init__(
        self,
        info: Info,
        fundamental: Fundamentals = "auto",
        n: int | Sequence[int] = 2,
        *,
        extent: str = "predicted",
        bands: Bands = None,
        picks: Picks = None,
        verbose: Verbose = None,
    ) -> None:
        self.info = info
        self.fundamental = fundamental
        self.n = n
        self.extent = extent
        self.bands = bands
        self.picks = picks
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

    def _as_epochs(self, X: ArrayLike, fitting: bool) -> BaseEpochs:
        """Validate the settings and the input, and return the input as Epochs."""
        if not isinstance(self.info, mne.Info):
            raise TypeError(f"info must be an Info; got {type(self.info).__name__}.")
        check_option("extent", self.extent, EXTENTS)
        data = X
        if isinstance(X, mne.BaseEpochs):
            _check_alike(X.info, self.info)
            loaded = X.copy().load_data()
            data = loaded.get_data(copy=False, verbose=False)
            X = loaded
        shape = np.shape(data)
        if len(shape) != 3 or shape[1] != self.info["nchan"]:
            raise InputError(
                f"X must be (n_epochs, {self.info['nchan']}, n_times); got {shape}."
            )
        data = validate_data(self, data, reset=fitting, allow_nd=True, dtype=float)
        if isinstance(X, mne.BaseEpochs):  # they keep their annotations and projectors
            return X
        return mne.EpochsArray(data, self.info, proj=False, verbose=False)

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> HarmonicRemover:
        """Find the rhythm's sources and their harmonics in the training epochs.

        Parameters
        ----------
        X : array, shape (n_epochs, n_channels, n_times) | Epochs
            The training epochs. They must still hold the fundamental, so do not
            band-pass them to the harmonic's band.
        y : None
            Ignored; it is there for scikit-learn's pipelines.

        Returns
        -------
        HarmonicRemover
            This object, fitted.
        """
        model = HarmonicSources(self.fundamental, self.n, bands=self.bands)
        epochs = self._as_epochs(X, fitting=True)
        self.sources_ = model.fit(epochs, picks=self.picks, verbose=self.verbose)
        return self

    def transform(self, X: ArrayLike) -> Array:
        """Remove the harmonics from each epoch.

        Parameters
        ----------
        X : array, shape (n_epochs, n_channels, n_times) | Epochs
            The epochs to clean, which are not modified.

        Returns
        -------
        array, shape (n_epochs, n_channels, n_times)
            The cleaned epochs.
        """
        check_is_fitted(self, "sources_")
        epochs = self._as_epochs(X, fitting=False)
        clean: BaseEpochs = applied_as_fitted(
            self.sources_, epochs, self.extent, verbose=self.verbose
        )
        return clean.get_data(copy=False)
