"""Fit the model of one rhythm and one multiple to a recording."""

from collections.abc import Mapping
from dataclasses import replace

from .._data.own_harmonics import fit_coef
from .._data.recording import Recording
from .._head.setups import check_runs
from .._settings import LEAST_SHARE
from .._signal.analytic import covariance
from .._utils.errors import InputError
from .._utils.messages import progress
from .._utils.threads import one_thread
from .._utils.types import Band
from ._assembly import assemble
from ._model import SourceModel
from ._samples import Frame, Samples
from ._search import find_sources


def fit_model(
    recording: Recording,
    bands: Mapping[int, Band],
    n: int,
    alpha: float = 0.05,
    least_share: float = LEAST_SHARE,
    n_fits: int = 1,
) -> SourceModel:
    """Find the sources of harmonic ``n``, and return their model in the data's units.

    ``least_share`` is the ``min_share`` of ``HarmonicSources``. The partners' p-values
    are multiplied by ``n_fits``, the number of such fits that are tested together. If
    no source is found, the model holds only Harmoni's coefficients.
    """
    if recording.flat.all():
        raise InputError("All channels are flat.")
    check_runs(recording)
    bands = {k: bands[k] for k in (1, n)}
    with one_thread():
        samples = Samples.of(recording, bands, n)
        if recording.held:  # a measurement follows, and can reuse the samples
            recording.memo["samples", *bands.items()] = samples
        with progress(1, "Finding sources") as bar:
            frame = Frame.of(samples)
            # The number of rounds is unknown, so each fills a quarter of the rest.
            candidates = find_sources(
                recording, samples, frame, alpha, lambda: bar.update((1 - bar.n) / 4)
            )
        if len(candidates.filters):
            model = assemble(
                recording, samples, frame, candidates, alpha, least_share, n_fits
            )
        else:
            coef = fit_coef(replace(recording, held=None), bands)[n]
            noise = covariance(samples.y)
            model = SourceModel.empty(n, coef, noise, samples.n_independent)
    return model.in_units(recording.scale)
