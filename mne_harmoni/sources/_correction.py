"""Fit and remove the harmonics of each channel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._data.bands import Bands, Fundamental, resolve_bands
from .._data.containers import FORMAT_VERSION
from .._data.outputs import as_given, editable_copy
from .._data.own_harmonics import fit_coef, subtract_own_harmonics
from .._data.recording import Recording
from .._data.views import picked
from .._signal.analytic import covariance
from .._utils.checks import (
    check_multiples,
    check_option,
    check_positive,
    listing,
)
from .._utils.messages import Verbose, logged, logger, warn
from .._utils.types import Array, Band, DataArray, Inst, Picks
from ._cleaning import EXTENTS, cleaned
from ._fit import fit_sources
from ._model import Stage
from ._removal import subtract_sources
from ._stages import Fundamentals, fit_stages, is_several

_SHORTEST_WINDOW = 4.0  # over the bandwidth; a shorter one fits whatever is there
# To tell mixed signals: how many, for how long over the bandwidth, and how alike.
_MOST_COMPARED, _COMPARED, _MIXED = 400, 60.0, 0.5


@logged
def fit_harmonics(
    inst: Inst,
    fundamental: Fundamental = "auto",
    n: int | Sequence[int] = 2,
    *,
    bands: Bands = None,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> DataArray:
    r"""Fit how much of each channel's higher bands is a harmonic.

    With the fundamental's analytic signal :math:`x`, its warped copy
    :math:`w = |x| e^{in \arg x}` and the analytic band :math:`y` at :math:`n`,

    .. math:: c = \langle y \overline{w} \rangle / \langle |w|^2 \rangle

    leaves :math:`y - c w` incoherent with :math:`w`. It is the exact minimum that
    the Harmoni paper searches on a grid.

    Parameters
    ----------
    %(inst)s
    %(fundamental)s
    n : int | sequence of int
        The harmonics, each 2 or more.
    bands : dict | None
        Bands by multiple, such as ``{2: (16, 24)}``.
    %(picks_reject_verbose)s

    Returns
    -------
    xarray.DataArray, shape (channel, n)
        Complex and without unit: the modulus is the harmonic's amplitude relative
        to the fundamental, and the angle its phase. NaN for a flat channel.
    """
    from xarray import DataArray

    multiples = check_multiples(n)
    recording = Recording.open(inst, picks, reject_by_annotation)
    bands = resolve_bands(recording, fundamental, multiples, bands)
    recording = recording.for_bands(bands)
    coef = fit_coef(recording, bands)
    recording.warn_flat()
    limits = np.array([bands[k] for k in multiples])
    return DataArray(
        np.transpose([coef[k] for k in multiples]),
        dims=("channel", "n"),
        coords={
            "channel": recording.names,
            "n": multiples,
            "fmin": ("n", limits[:, 0]),
            "fmax": ("n", limits[:, 1]),
        },
        name="coef",
        attrs={"fundamental": list(bands[1]), "harmoni_format": FORMAT_VERSION},
    )


@logged
def remove_harmonics(
    inst: Inst,
    fundamental: Fundamentals = "auto",
    n: int | Sequence[int] = 2,
    *,
    correction: str = "harmoni",
    extent: str = "predicted",
    bands: Bands = None,
    output: str = "broadband",
    coef: DataArray | Array | None = None,
    window: float | None = None,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> Inst:
    """Remove the harmonics of a rhythm from a recording.

    With Harmoni and two fundamentals that reach the same band, call this once for each;
    repeat the pair of calls to remove the little that the second brings back.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        The data, which are not modified.
    fundamental : tuple of float | "auto" | "all" | list of tuple
        ``(fmin, fmax)`` in Hz, or ``"auto"`` for :func:`find_fundamental`. Several
        rhythms, as in :class:`HarmonicSources`, need ``correction="spatial"``.
    n : int | sequence of int
        The harmonics, each 2 or more. Several need ``output="broadband"``.
    correction : "harmoni" | "spatial"
        ``"harmoni"`` removes from each channel the harmonic of its own fundamental;
        see :func:`fit_harmonics`. Where channels mix several rhythms, as in EEG and
        MEG, that leaves most of their harmonics. ``"spatial"`` first removes those of
        each source; see :class:`HarmonicSources`. It takes no ``coef`` or ``window``.
    extent : "predicted" | "projected"
        For ``correction="spatial"``; see :meth:`HarmonicSources.apply`.
    bands : dict | None
        Bands by multiple, such as ``{2: (16, 24)}``.
    output : "broadband" | "band" | "analytic"
        ``"broadband"`` is the recording with the harmonics subtracted; whatever is
        not clean data stays as it is. ``"analytic"`` is the corrected band
        ``y - c w`` and ``"band"`` its real part; both are 0 outside clean data.
    coef : xarray.DataArray | array, shape (n_channels, n_harmonics) | None
        Coefficients from :func:`fit_harmonics`, for instance of another recording.
        A DataArray is matched by channel name. None fits them on ``inst``.
    window : float | None
        Fit the coefficient anew at every sample, under a Hann window of this many
        seconds that stops at breaks in the data. It follows a changing waveform,
        but the shorter the window, the more other activity goes too.
    picks : str | array-like | None
        The channels to correct, by default the good data channels. Others stay
        as they are.
    %(reject)s
    %(verbose)s

    Returns
    -------
    Raw | Epochs | SourceEstimate | list
        A loaded copy of ``inst`` in its units; a list for a list or generator.

    Notes
    -----
    The correction is not linear, so make it the last spatial step: re-reference,
    apply projectors and go to labels first.

    %(Idaji)s

    %(examples)s
    >>> clean = mh.remove_harmonics(raw, correction="spatial")
    >>> clean.ch_names == raw.ch_names
    True
    """
    multiples = check_multiples(n)
    check_option("output", output, ("broadband", "band", "analytic"))
    if output != "broadband" and len(multiples) > 1:
        raise ValueError(
            f"output={output!r} is one band, but n={n!r} names several. Call once "
            "for each, or use output='broadband'."
        )
    if correction == "strict":
        raise ValueError(
            "correction='strict' bounds the edges of a network, and gives no signal. "
            "Use 'harmoni' or 'spatial' here, or see harmonic_networks."
        )
    check_option("correction", correction, ("harmoni", "spatial"))
    if correction == "spatial" and not (coef is None and window is None):
        raise ValueError(
            "coef and window belong to correction='harmoni'. To correct other data, "
            "fit HarmonicSources and use its apply method."
        )
    check_option("extent", extent, EXTENTS)
    whole = correction == "spatial" and output == "broadband"
    if not whole and (extent != "predicted" or is_several(fundamental)):
        what = "Several rhythms need" if extent == "predicted" else f"{extent=} needs"
        raise ValueError(f"{what} correction='spatial' and output='broadband'.")
    if window is not None:
        window = check_positive("window", window)
        if coef is not None:
            raise ValueError("window fits its own coefficients; give it or coef.")
    recording = Recording.open(inst, picks, reject_by_annotation)
    if whole:
        stages = fit_stages(recording, fundamental, multiples, bands)
        recording.warn_flat("They have no harmonic to remove")
        recording = cleaned(recording, stages, extent)
        return as_given(recording, recording.items)
    bands = resolve_bands(recording, fundamental, multiples, bands)  # type: ignore[arg-type]
    recording = recording.for_bands(bands)
    own: dict[int, Array] | None = None
    if correction == "spatial":
        model = fit_sources(recording, bands, k := multiples[0])
        own = {k: model.coef}
    elif window is not None:
        shortest = _SHORTEST_WINDOW / (bands[1][1] - bands[1][0])
        if window < shortest:
            raise ValueError(
                f"window={window:g} s would remove genuine activity too; this "
                f"fundamental needs at least {shortest:.3g} s."
            )
    elif coef is not None:
        own = _given_coef(coef, recording, bands, multiples)
    else:
        own = fit_coef(recording, bands)
    recording = editable_copy(recording, complex if output == "analytic" else float)
    recording.warn_flat("They have no harmonic to remove")
    if correction == "harmoni":
        _say_if_mixed(recording, bands[1])
    elif len(model):
        subtract_sources(
            recording, Stage(bands, replace(model, retained=None), bands[k])
        )
    n_window = None if window is None else round(window * recording.sfreq)
    subtract_own_harmonics(recording, bands, output, own, n_window)
    return as_given(recording, recording.items)


def _say_if_mixed(recording: Recording, band: Band) -> None:
    """Name the better correction if most channels share their rhythm with another."""
    rows = np.flatnonzero(~recording.flat)[:_MOST_COMPARED]
    if len(rows) < 2:
        return
    bank, own = recording.thin_bank({1: band}, [1]), picked(recording, rows)
    wanted, cov = round(_COMPARED / (band[1] - band[0]) * recording.sfreq), 0.0
    for span in own.spans:
        data = own.read(span, 0, min(wanted, len(span))).real
        cov += data.shape[1] * covariance(bank.analytic(data, own.scale)[1])
        if (wanted := wanted - len(span)) < recording.sfreq:
            break
    sizes = np.sqrt(np.diag(cov)) + 1e-300
    likeness = np.abs(cov / np.outer(sizes, sizes) - np.eye(len(rows))).max(axis=1)
    if (typical := np.median(likeness)) > _MIXED:
        logger.info(
            f"The signals are mixed: a typical rhythm correlates by {typical:.2f} "
            "with another. Where they mix several rhythms, Harmoni leaves most of "
            "the harmonic. Use remove_harmonics(..., correction='spatial') or "
            "HarmonicSources."
        )


def _given_coef(
    coef: DataArray | Array,
    recording: Recording,
    bands: Mapping[int, Band],
    multiples: list[int],
) -> dict[int, Array]:
    """Line coefficients up with the channels and harmonics."""
    from xarray import DataArray

    if isinstance(coef, DataArray):
        if "n" in coef.coords and "n" not in coef.dims:
            coef = coef.expand_dims("n")
        for dim, wanted in (("channel", recording.names), ("n", multiples)):
            known = set(coef[dim].values.tolist()) if dim in coef.dims else set()
            if missing := [value for value in wanted if value not in known]:
                raise ValueError(
                    f"coef lacks {dim} {listing(missing)}. Fit it for these, or leave "
                    "them out with picks or n."
                )
        coef = coef.sel(channel=recording.names, n=multiples).transpose("channel", "n")
        fitted = np.ravel(coef.attrs.get("fundamental", bands[1])).tolist()
        wanted_limits = list(bands[1])
        if "fmin" in coef.coords:
            fitted += [*np.ravel(coef["fmin"]), *np.ravel(coef["fmax"])]
            wanted_limits += [bands[k][side] for side in (0, 1) for k in multiples]
        if not np.allclose(fitted, wanted_limits):
            warn(
                f"coef was fitted with other bands (fundamental {fitted[0]:g}-"
                f"{fitted[1]:g} Hz). Its size depends on them, so use the same ones."
            )
    values = np.asarray(coef)
    shape = len(recording.names), len(multiples)
    if values.dtype.kind not in "cfiu":
        raise TypeError(
            f"coef must come from fit_harmonics; got {type(coef).__name__}."
        )
    values = values[:, None] if values.ndim == 1 else values
    if values.shape != shape:
        raise ValueError(f"coef must have the shape {shape}; got {values.shape}.")
    values = np.where(np.isfinite(values), values, np.nan).astype(complex)
    if (unknown := np.isnan(values).any(axis=1) & ~recording.flat).any():
        names = listing(np.array(recording.names)[unknown])
        warn(f"coef is NaN for {names}, which are therefore not corrected.")
    return dict(zip(multiples, values.T, strict=True))
