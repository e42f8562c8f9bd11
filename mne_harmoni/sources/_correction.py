"""Fit and remove the harmonics of each channel."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._data.bands import Bands, Fundamental, resolve_bands
from .._data.containers import FORMAT_VERSION
from .._data.outputs import as_given, editable_copy
from .._data.own_harmonics import fit_coef, subtract_own_harmonics
from .._data.recording import Recording
from .._settings import SHORTEST_WINDOW
from .._utils.checks import check_multiples, check_option, check_positive, listing
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged
from .._utils.types import Array, Band, DataArray, Inst, Picks
from ._cleaning import EXTENTS, cleaned
from ._estimator import HarmonicSources
from ._fitted import method_for, name_of, part_of, stages_of
from ._refit import Levels
from ._stages import Fundamentals, is_several


class _Default(str):
    """A default that can be told from the same word given by the caller."""


_SPATIAL = _Default("spatial")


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
    n: int | Sequence[int] | None = None,
    *,
    correction: HarmonicSources | str = _SPATIAL,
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

    By default this fits a :class:`HarmonicSources` on ``inst`` and applies it. To treat
    several recordings of one person alike, fit one model on all of them and pass it as
    ``correction``.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        The data, which are not modified.
    fundamental : tuple of float | "auto" | "all" | list of tuple
        ``(fmin, fmax)`` in Hz, or several rhythms as in :class:`HarmonicSources`.
        ``"auto"`` takes those of a model, or else :func:`find_fundamental`'s.
    n : int | sequence of int | None
        The harmonics, each 2 or more; by default those of a model, or else 2. Several
        need ``output="broadband"``.
    correction : HarmonicSources | "spatial" | "harmoni"
        A fitted model removes the harmonics of its sources, as its ``apply`` does, and
        ``"spatial"`` first fits one. ``"harmoni"`` is the method of Idaji et al.: it
        removes from each channel the harmonic of its own fundamental; see
        :func:`fit_harmonics`. Where channels mix several rhythms, as in EEG and MEG,
        that leaves most of their harmonics. It is the default only for a single
        signal, and with ``coef`` or ``window``, which belong to it.
    extent : "predicted" | "projected"
        For the spatial correction; see :meth:`HarmonicSources.apply`.
    bands : dict | None
        Bands by multiple, such as ``{2: (16, 24)}``.
    output : "broadband" | "band" | "analytic"
        ``"broadband"`` is the recording with the harmonics subtracted; whatever is
        not clean data stays as it is. ``"analytic"`` is the corrected band, for Harmoni
        ``y - c w``, and ``"band"`` its real part; both are 0 outside clean data.
    coef : xarray.DataArray | array, shape (n_channels, n_harmonics) | None
        Harmoni's coefficients from :func:`fit_harmonics`, as of another recording.
        A DataArray is matched by channel name. None fits them on ``inst``.
    window : float | None
        Fit Harmoni's coefficient anew at every sample, under a Hann window of this many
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
    The correction is not linear, so re-reference and apply projectors first. Clean the
    sensors before you go to labels; only Harmoni's correction comes after that.

    %(Idaji)s

    %(examples)s
    >>> clean = mh.remove_harmonics(raw)
    >>> clean.ch_names == raw.ch_names
    True
    """
    if correction == "strict":
        raise InputError(
            "correction='strict' bounds the edges of a network, and gives no signal. "
            "Use 'spatial' or 'harmoni' here, or see harmonic_networks."
        )
    name = name_of(correction, ("spatial", "harmoni"))
    check_option("output", output, ("broadband", "band", "analytic"))
    check_option("extent", extent, EXTENTS)
    if coef is not None or window is not None:
        if name == "spatial" and correction is not _SPATIAL:
            raise InputError("coef and window belong to correction='harmoni'.")
        name = "harmoni"
    needs_sources = extent != "predicted" or is_several(fundamental)
    if name == "harmoni" and needs_sources:
        what = "Several rhythms need" if extent == "predicted" else f"{extent=} needs"
        raise InputError(f"{what} the spatial correction, without coef or window.")
    if isinstance(correction, HarmonicSources):
        multiples = [] if n is None else check_multiples(n)
        model = part_of(correction, fundamental, multiples, one_rhythm=False)
        _check_one_band(output, len(stages_of(model)))
        if bands is not None or picks is not None:
            raise InputError(
                "A model brings its bands and channels. Give bands to HarmonicSources, "
                "and picks to its fit."
            )
        clean = model.apply(
            inst, extent=extent, reject_by_annotation=reject_by_annotation
        )
        if output == "broadband":
            return clean
        copy = Recording.open(clean, model.ch_names_, reject_by_annotation)
        return _as_output(copy, model, output)
    multiples = check_multiples(2 if n is None else n)
    _check_one_band(output, len(multiples) + is_several(fundamental))
    recording = Recording.open(inst, picks, reject_by_annotation)
    recording.warn_flat("They have no harmonic to remove")
    if needs_sources or method_for(name, recording) == "spatial":
        model = HarmonicSources(fundamental, multiples, bands=bands).fit(recording)
        levels = Levels(model.alpha, model.min_share)
        clean = cleaned(recording, stages_of(model), extent, levels)
        return _as_output(clean, model, output)
    chosen = resolve_bands(recording, fundamental, multiples, bands)  # type: ignore[arg-type]
    recording = recording.for_bands(chosen)
    return _by_harmoni(recording, chosen, multiples, output, coef, window)


def _check_one_band(output: str, n_bands: int) -> None:
    if output != "broadband" and n_bands > 1:
        raise InputError(
            f"output={output!r} is one band, but several rhythms or harmonics are "
            "removed. Call once for each, or use output='broadband'."
        )


def _as_output(clean: Recording, model: HarmonicSources, output: str) -> Inst:
    """Return a cleaned copy, or its harmonic band."""
    if output != "broadband":
        bands = model.bands_
        kind = complex if output == "analytic" else float
        clean = editable_copy(clean.for_bands(bands, fitting=False), kind)
        nothing = {max(bands): np.zeros(len(clean.names))}
        subtract_own_harmonics(clean, bands, output, nothing)
    return as_given(clean, clean.items)


def _by_harmoni(
    recording: Recording,
    bands: Mapping[int, Band],
    multiples: list[int],
    output: str,
    coef: DataArray | Array | None,
    window: float | None,
) -> Inst:
    """Remove each channel's own harmonics from a copy."""
    by_multiple, n_window = None, None
    if window is not None:
        if coef is not None:
            raise InputError("window fits its own coefficients; give it or coef.")
        shortest = SHORTEST_WINDOW / (bands[1][1] - bands[1][0])
        if check_positive("window", window) < shortest:
            raise InputError(
                f"window={window:g} s would remove genuine activity too; this "
                f"fundamental needs at least {shortest:.3g} s."
            )
        n_window = round(window * recording.sfreq)
    elif coef is not None:
        by_multiple = _given_coef(coef, recording, bands, multiples)
    else:
        by_multiple = fit_coef(recording, bands)
    copy = editable_copy(recording, complex if output == "analytic" else float)
    subtract_own_harmonics(copy, bands, output, by_multiple, n_window)
    return as_given(copy, copy.items)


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
                raise InputError(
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
            raise InputError(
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
        raise InputError(f"coef must have the shape {shape}; got {values.shape}.")
    values = np.where(np.isfinite(values), values, np.nan).astype(complex)
    if (unknown := np.isnan(values).any(axis=1) & ~recording.flat).any():
        names = listing(np.array(recording.names)[unknown])
        raise InputError(f"coef is NaN for {names}. Leave them out with picks.")
    return dict(zip(multiples, values.T, strict=True))
