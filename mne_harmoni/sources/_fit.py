"""From a recording to its sources: sample, search, test, and regress."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._data.own_harmonics import fit_coef
from .._data.recording import Recording
from .._head.setups import check_runs
from .._signal.analytic import covariance, mix
from .._utils.messages import logger, progress, warn
from .._utils.threads import one_thread
from .._utils.types import Array, Band
from ._assembly import assemble, local_coef
from ._model import SourceModel
from ._samples import Frame, Samples
from ._search import find_sources
from ._settings import LEAST_SHARE

ENOUGH = 400  # independent samples, which is duration times bandwidth
_ROWS = 64  # that are mixed at once


class Fit(NamedTuple):
    """A model, and the samples that it was fitted on, in units of the scale."""

    model: SourceModel
    x: Array
    #: The harmonic band without all that is tied to the sources.
    rest: Array

    def coef(self, weights: Array) -> Array:
        """Return the model's ``coef`` for ``weights`` times the channels."""
        parts = np.split(weights, range(_ROWS, len(weights), _ROWS))
        return np.hstack(
            [local_coef(mix(w, self.x), mix(w, self.rest), self.model.n) for w in parts]
        )


def fit_silently(
    recording: Recording,
    bands: Mapping[int, Band],
    n: int,
    alpha: float = 0.05,
    least_share: float = LEAST_SHARE,
    n_fits: int = 1,
) -> Fit:
    """Find the sources of harmonic ``n``, for a caller who says what that gave.

    The partners' p-values allow for ``n_fits`` such fits.
    """
    if recording.flat.all():
        raise ValueError("All channels are flat.")
    check_runs(recording)
    samples = Samples.of(recording.induced(), bands, n)
    with one_thread(), progress(1, "Finding sources") as bar:
        frame = Frame.of(samples)
        # How many rounds it takes is not known; each gets a share of what is left.
        found = find_sources(samples, frame, alpha, lambda: bar.update((1 - bar.n) / 4))
        if len(found):
            model, rest = assemble(
                recording, samples, frame, found, alpha, least_share, n_fits
            )
    if not len(found):
        coef, rest = fit_coef(recording, {k: bands[k] for k in (1, n)})[n], samples.y
        model = SourceModel.empty(n, coef, covariance(rest), samples.n_independent)
    return Fit(model.in_units(recording.scale), samples.x, rest)


def fit_sources(
    recording: Recording,
    bands: Mapping[int, Band],
    n: int,
    alpha: float = 0.05,
    least_share: float = LEAST_SHARE,
) -> SourceModel:
    """Find the sources of harmonic ``n``; warn if there is none."""
    model = fit_silently(recording, bands, n, alpha, least_share).model
    if not len(model):
        warn(
            f"Found no source of harmonic {n} beyond chance in "
            f"{recording.duration:.3g} s of clean data, so the result is Harmoni's."
        )
    if len(model) and model.n_independent < ENOUGH:
        needed = ENOUGH / (bands[1][1] - bands[1][0])
        logger.warning(
            f"{recording.duration:.3g} s are little data for the spatial correction; "
            f"these bands want {needed:.3g} s. Weak sources stay in, and weak "
            "genuine coupling can go with the harmonics."
        )
    logger.info(
        f"Sources of harmonic {n}: {model.n_rhythms}, with a partner: "
        f"{model.coupled.sum()}. The fit used "
        f"{model.n_independent / (bands[1][1] - bands[1][0]):.0f} s, without spikes."
    )
    return model
