"""``remove_harmonics``, and ``fit_harmonics`` for Harmoni's coefficients."""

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
from ._fitted import correction_name, method_for, part_of, stages_of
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
    r"""Fit the size and phase of each channel's own harmonics.

    These are the coefficients of :term:`Harmoni`, which treats each channel on its own.
    Use them to describe a waveform, or pass them to :func:`remove_harmonics` as
    ``coef`` to correct another recording alike. Where channels mix several sources, as
    in EEG and MEG, prefer :class:`HarmonicSources`.

    Parameters
    ----------
    %(inst)s
    %(fundamental)s
    n : int | sequence of int
        Which multiples of the rhythm's frequency to fit, each 2 or more.
    bands : dict | None
        The harmonic bands in Hz, by multiple, such as ``{2: (16, 24)}``. None centres
        each band on its multiple of the rhythm, as wide as the fundamental.
    %(picks_reject_verbose)s

    Returns
    -------
    xarray.DataArray, shape (channel, n)
        The coefficients, complex and without unit. The modulus is the harmonic's
        amplitude relative to the fundamental, and the angle is its phase in radians.
        A flat channel gets NaN.

    See Also
    --------
    remove_harmonics : Subtract the harmonics from a recording.
    HarmonicSources : Fit the harmonics of unmixed sources.

    Notes
    -----
    With the fundamental's analytic signal :math:`x`, its warped copy
    :math:`w = |x| e^{in \arg x}` and the analytic band :math:`y` at :math:`n`,

    .. math:: c = \langle y \overline{w} \rangle / \langle |w|^2 \rangle

    leaves :math:`y - c w` incoherent with :math:`w`. It is the exact minimum that
    the Harmoni paper searches on a grid.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(random_state=0).raw
    >>> coef = mh.fit_harmonics(raw, (8, 12))
    >>> round(abs(coef.sel(channel="z1", n=2).item()), 2)  # relative amplitude
    0.14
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

    A rhythm whose waves are not sinusoidal, such as alpha at 10 Hz, also has power at
    multiples of its frequency, where it passes for a faster rhythm. This function
    predicts those harmonics from the rhythm's phase and amplitude, and subtracts them.

    By default it fits a :class:`HarmonicSources` on ``inst`` and applies it. To treat
    several recordings of one person alike, fit one model on all of them and pass it as
    ``correction``. To learn how much of a result is harmonic, prefer
    :func:`harmonic_effect`, which also allows for the part that cannot be predicted.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        The data, which are not modified. They must hold both the rhythm and its
        harmonic, so do not band-pass them to the harmonic's band first.
    fundamental : tuple of float | "auto" | "all" | list of tuple
        The rhythm's band, as ``(fmin, fmax)`` in Hz, or several rhythms as in
        :class:`HarmonicSources`. ``"auto"`` takes the rhythms of the model in
        ``correction``, or else the dominant peak, from :func:`find_fundamental`.
    n : int | sequence of int | None
        Which multiples of the rhythm's frequency to remove, each 2 or more. None takes
        those of the model, or else 2. Several need ``output="broadband"``.
    correction : HarmonicSources | "spatial" | "harmoni"
        The method. A fitted model removes the harmonics of its sources, as its
        ``apply`` does, and ``"spatial"`` first fits one. ``"harmoni"`` is the method of
        Idaji et al.: it removes from each channel the harmonic of that channel's
        fundamental; see :func:`fit_harmonics`. Where channels mix several rhythms, as
        in EEG and MEG, that leaves most of their harmonics. With a single signal, with
        ``coef`` or with ``window``, Harmoni takes the place of ``"spatial"``.
    extent : "predicted" | "projected"
        How much the spatial correction removes. ``"predicted"`` subtracts what the
        rhythms predict, and keeps other activity. ``"projected"`` also cancels all else
        in the harmonic band that has the sources' fields, which lowers the rank there.
        See :meth:`HarmonicSources.apply`.
    bands : dict | None
        The harmonic bands in Hz, by multiple, such as ``{2: (16, 24)}``. None centres
        each band on its multiple of the rhythm, as wide as the fundamental. It must be
        None with a fitted model, which brings its bands.
    output : "broadband" | "band" | "analytic"
        What to return. ``"broadband"`` is the recording with the harmonics subtracted;
        whatever is not clean data, such as a bad span, stays as it is. ``"analytic"``
        is the analytic signal of the corrected harmonic band (for Harmoni, ``y - c w``
        in :func:`fit_harmonics`), and ``"band"`` is its real part. Those two are 0
        outside clean data.
    coef : xarray.DataArray | array, shape (n_channels, n_harmonics) | None
        Harmoni's coefficients from :func:`fit_harmonics`, for instance of another
        recording. A DataArray is matched by channel name. None fits them on ``inst``.
    window : float | None
        The length in seconds of a Hann window under which Harmoni's coefficient is
        fitted anew at every sample. The window stops at breaks in the data. It follows
        a changing waveform, but the shorter it is, the more other activity is removed
        too. None uses one coefficient for the whole recording.
    picks : str | array-like | None
        The channels to correct; the others stay as they are. None takes the good data
        channels. It must be None with a fitted model, which brings its channels.
    %(reject)s
    %(verbose)s

    Returns
    -------
    Raw | Epochs | SourceEstimate | list
        A cleaned, loaded copy of ``inst`` in its units. A list or a generator gives a
        list.

    See Also
    --------
    HarmonicSources : Fit once, inspect the sources, and clean many recordings.
    harmonic_effect : Compute any measure with and without the harmonics.
    fit_harmonics : Fit Harmoni's coefficients.

    Notes
    -----
    The correction is not linear, so re-reference and apply projectors first. Clean the
    sensors before you compute label time courses; only Harmoni's correction is applied
    after that step.

    %(Idaji)s

    %(examples)s
    >>> clean = mh.remove_harmonics(raw)

    The power around the harmonic of this 10 Hz rhythm falls:

    >>> before = raw.compute_psd(fmin=19, fmax=21).get_data().mean()
    >>> after = clean.compute_psd(fmin=19, fmax=21).get_data().mean()
    >>> bool(after < 0.9 * before)
    True
    """
    if correction == "strict":
        raise InputError(
            "correction='strict' bounds the edges of a network, and gives no signal. "
            "Use 'spatial' or 'harmoni' here, or see harmonic_networks."
        )
    method = correction_name(correction, ("spatial", "harmoni"))
    check_option("output", output, ("broadband", "band", "analytic"))
    check_option("extent", extent, EXTENTS)
    if coef is not None or window is not None:
        if method == "spatial" and correction is not _SPATIAL:
            raise InputError("coef and window belong to correction='harmoni'.")
        method = "harmoni"
    needs_sources = extent != "predicted" or is_several(fundamental)
    if method == "harmoni" and needs_sources:
        subject = (
            "Several rhythms need" if extent == "predicted" else f"{extent=} needs"
        )
        raise InputError(f"{subject} the spatial correction, without coef or window.")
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
    if needs_sources or method_for(method, recording) == "spatial":
        model = HarmonicSources(fundamental, multiples, bands=bands).fit(recording)
        levels = Levels(model.alpha, model.min_share)
        clean = cleaned(recording, stages_of(model), extent, levels)
        return _as_output(clean, model, output)
    resolved_bands = resolve_bands(recording, fundamental, multiples, bands)  # type: ignore[arg-type]
    recording = recording.for_bands(resolved_bands)
    return _by_harmoni(recording, resolved_bands, multiples, output, coef, window)


def _check_one_band(output: str, n_bands: int) -> None:
    """Refuse a band-passed output if more than one band is corrected."""
    if output != "broadband" and n_bands > 1:
        raise InputError(
            f"output={output!r} is one band, but several rhythms or harmonics are "
            "removed. Call once for each, or use output='broadband'."
        )


def _as_output(clean: Recording, model: HarmonicSources, output: str) -> Inst:
    """Return cleaned data as MNE objects: broadband, or only the harmonic band."""
    if output != "broadband":
        bands = model.bands_
        dtype = complex if output == "analytic" else float
        clean = editable_copy(clean.for_bands(bands, fitting=False), dtype)
        # The data are clean already, so with coefficients of 0 this only band-passes.
        zero_coef = {max(bands): np.zeros(len(clean.names))}
        subtract_own_harmonics(clean, bands, output, zero_coef)
    return as_given(clean, clean.items)


def _by_harmoni(
    recording: Recording,
    bands: Mapping[int, Band],
    multiples: list[int],
    output: str,
    coef: DataArray | Array | None,
    window: float | None,
) -> Inst:
    """Return a copy from which each channel's own harmonics are subtracted."""
    coef_by_multiple = None
    n_window = None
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
        coef_by_multiple = _given_coef(coef, recording, bands, multiples)
    else:
        coef_by_multiple = fit_coef(recording, bands)
    copy = editable_copy(recording, complex if output == "analytic" else float)
    subtract_own_harmonics(copy, bands, output, coef_by_multiple, n_window)
    return as_given(copy, copy.items)


def _given_coef(
    coef: DataArray | Array,
    recording: Recording,
    bands: Mapping[int, Band],
    multiples: list[int],
) -> dict[int, Array]:
    """Check the user's ``coef``, and return it by multiple, shape (n_channels,)."""
    from xarray import DataArray

    if isinstance(coef, DataArray):
        if "n" in coef.coords and "n" not in coef.dims:
            coef = coef.expand_dims("n")
        for dim, wanted in (("channel", recording.names), ("n", multiples)):
            known = set(coef[dim].values.tolist()) if dim in coef.dims else set()
            missing = [value for value in wanted if value not in known]
            if missing:
                raise InputError(
                    f"coef lacks {dim} {listing(missing)}. Fit it for these, or leave "
                    "them out with picks or n."
                )
        coef = coef.sel(channel=recording.names, n=multiples).transpose("channel", "n")
        fitted_limits = np.ravel(coef.attrs.get("fundamental", bands[1])).tolist()
        wanted_limits = list(bands[1])
        if "fmin" in coef.coords:
            fitted_limits += [*np.ravel(coef["fmin"]), *np.ravel(coef["fmax"])]
            wanted_limits += [bands[k][side] for side in (0, 1) for k in multiples]
        if not np.allclose(fitted_limits, wanted_limits):
            raise InputError(
                "coef was fitted with other bands (fundamental "
                f"{fitted_limits[0]:g}-{fitted_limits[1]:g} Hz). Its size depends on "
                "them, so use the same ones."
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
    unknown = np.isnan(values).any(axis=1) & ~recording.flat
    if unknown.any():
        names = listing(np.array(recording.names)[unknown])
        raise InputError(f"coef is NaN for {names}. Leave them out with picks.")
    return dict(zip(multiples, values.T, strict=True))
