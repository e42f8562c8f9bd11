"""``harmonic_effect``: any measure as recorded, and without the harmonic."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import mne
from mne import SourceSpaces

from .._data.bands import Fundamental
from .._data.objects import as_items, is_many, kind_of, names_of, pick_names
from .._data.outputs import as_given
from .._head.label_filters import Reduction
from .._utils.checks import check_multiples, listing
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged, muted, quietly
from .._utils.types import Inst, Item, LabelSpec, Operator
from ._effect_result import HarmonicEffect
from ._estimator import HarmonicSources
from ._fitted import bads_of, correction_name
from ._harmonic_signals import HarmonicSignals
from ._power import PowerRequest
from ._request import harmonic_of
from ._values import check_alike, numbers_of, shaped_as
from ._versions import Contributions, Versions, with_and_without

Measure = Callable[[Any], Any]


@logged
def harmonic_effect(
    inst: Inst,
    measure: Measure,
    other: Inst | None = None,
    *,
    fundamental: Fundamental = "auto",
    n: int | Sequence[int] | None = None,
    correction: HarmonicSources | str = "spatial",
    labels: LabelSpec = None,
    inverse: Operator | None = None,
    src: SourceSpaces | None = None,
    inverse_method: str = "eLORETA",
    lambda2: float = 0.05,
    mode: str = "pca_flip",
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> HarmonicEffect:
    """Compute any measure as recorded, and as it would be without the harmonic.

    A rhythm whose waves are not sinusoidal, such as alpha or mu at 10 Hz, has a
    harmonic at 20 Hz. A result in the beta band may therefore only reflect the slower
    rhythm. Give this function your own analysis as ``measure``, and it says how much of
    the result, or of a difference between two conditions, remains without the harmonic.

    Prefer it to measuring the output of :func:`remove_harmonics`. Noise in the rhythm
    hides a part of the harmonic from any subtraction, and this function allows for
    that part too.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        The data, which are not modified. Do not band-pass them first, since the rhythm
        is needed too; filter within ``measure``.
    measure : callable
        Your analysis, as a function of one argument. It gets a copy of ``inst``, which
        it may change. With ``labels`` it gets their time courses as ``misc`` channels,
        for which MNE's methods need ``picks="all"``. It returns a number, an array, a
        pandas or xarray object, a Spectrum, TFR, Evoked, source estimate or
        connectivity, or a dict or list of those. It is called four times for each
        condition, so seed it if it draws random numbers.
    other : Raw | Epochs | SourceEstimate | list | None
        A second condition. The result is then ``measure(inst) - measure(other)``. A
        channel that is bad in one condition is marked bad in both. None measures
        ``inst`` alone.
    %(model_fundamental)s
    n : int | sequence of int | None
        The multiples of the rhythm's frequency that count as harmonic, each 2 or more.
        None takes those of the model (without one, the second). It always adds the
        third if the data's filter and sampling rate hold it, since a beta band often
        does. Give ``n=2`` for the second alone.
    correction : HarmonicSources | "spatial"
        A fitted model, or ``"spatial"`` to fit one on both conditions together. Sources
        that you took out of the model's ``exclude`` keep their harmonics.
    %(head)s
    reject_by_annotation : bool
        Whether spans annotated as bad are left out of the fit. They then keep their
        harmonics, so let ``measure`` leave them out too.
    %(verbose)s

    Returns
    -------
    HarmonicEffect
        The measure as ``recorded``, the measure ``corrected`` for the harmonic, and the
        two ends of the corrected value's ``interval``. Each has the shape and the unit
        of what ``measure`` returns. ``print`` it for a summary.

    Raises
    ------
    ValueError
        If a condition is too short. Its clean duration in seconds times the
        fundamental's width in Hz must be at least 60, and at least 6 for each source.

    See Also
    --------
    harmonic_power : Split a band's power into the harmonic and the rest.
    find_bursts : List bursts, each with the harmonic's share.
    remove_harmonics : Return a cleaned recording.

    Notes
    -----
    The measure is taken of the data as they are, and of the data minus the harmonic
    that the rhythms predict. Two more calls show how it responds to the part that noise
    hides. See :ref:`effect` for the method.

    **The interval is that of the correction, and holds no sampling error.** It says
    what these very data would have given without the harmonic, and not whether an
    effect would recur. To test an effect, take ``corrected`` from each person to
    :func:`~mne_harmoni.stats.linear_model`.

    ``corrected`` is an estimate and is not clipped. Where nearly all is harmonic, it
    can lie a little outside the measure's range.

    %(Idaji_Schaworonkow)s

    %(examples)s
    >>> def beta(raw):
    ...     return raw.compute_psd(fmin=13, fmax=30).get_data().mean()
    >>> effect = mh.harmonic_effect(raw, beta)
    >>> low, high = effect.interval  # of the beta power without the harmonic
    >>> low < effect.corrected < high < effect.recorded  # some of it is harmonic
    True

    For a contrast, give both conditions: ``mh.harmonic_effect(task, beta, rest)``.
    """
    if not callable(measure):
        raise TypeError(
            "measure must be a function of the data, and comes before any second "
            f"condition; got {type(measure).__name__}."
        )
    correction_name(correction, ["spatial"])
    given = [inst] if other is None else [inst, other]
    conditions = [
        as_items(data) if is_many(data) else as_items(data)[0] for data in given
    ]
    conditions[1:] = [_ordered_as(conditions[0], data) for data in conditions[1:]]
    head = Reduction(labels, inverse, src, inverse_method, lambda2, mode)
    requested = None if n is None else sorted(check_multiples(n))
    ratio = (1, requested[0] if requested else harmonic_of(None, correction))
    items = [item for condition in conditions for item in as_items(condition)]
    pooled = PowerRequest(
        items, fundamental, ratio, None, correction, head, None, reject_by_annotation
    )
    model = pooled.fitted
    filters = pooled.filters if pooled.has_labels else None
    if not filters:
        _require_all_channels(items, model)
    multiples = requested or sorted({3, *model.bands_} - {1})
    measured = []
    for condition in conditions:
        request = replace(
            pooled,
            inst=condition,
            fundamental="auto",
            correction=model,
            head=Reduction(None, None),
        )
        signals = HarmonicSignals.of(request, multiples)
        lacking = set(requested or ()) - set(signals.numbers)
        if lacking:
            raise InputError(
                f"Harmonic {min(lacking)} lies outside the data's filter or sampling "
                "rate. Leave it out of n."
            )
        # Versions holds the harmonics at every sample, so it is not kept in a variable.
        measured.append(_measured(Versions(signals, filters, bads_of(model)), measure))
    return _result(measured, model)


def _ordered_as(first: Inst, second: Inst) -> Inst:
    """Return ``second`` with its channels in the order of ``first``.

    A measure that returns a plain array has no names by which to align the conditions.
    """
    positions = {name: k for k, name in enumerate(names_of(as_items(first)[0]))}
    items = []
    for item in as_items(second):
        names = names_of(item)
        order = sorted(names, key=lambda name: positions.get(name, len(positions)))
        in_order = order == names or kind_of(item) == "stc"
        items.append(item if in_order else item.copy().reorder_channels(order))
    return items if is_many(second) else items[0]


def _require_all_channels(items: list[Item], model: HarmonicSources) -> None:
    """Refuse good data channels that the model cannot correct."""
    known = {*model.ch_names_, *bads_of(model)}
    for item in items:
        unfitted = [name for name in pick_names([item], None) if name not in known]
        if unfitted:
            raise InputError(
                f"The model was not fitted on {listing(unfitted)}, so their harmonics "
                "would stay. Drop those channels, or fit a model that has them."
            )


class _Measured(NamedTuple):
    """One condition's measure as recorded, and what the harmonic adds to it."""

    #: What the user's function returned for the data as recorded.
    value: Any
    contributions: Contributions
    #: The multiples that counted as harmonic.
    numbers: list[int]
    has_harmonic: bool


def _measured(versions: Versions, measure: Measure) -> _Measured:
    """Call ``measure`` on each version of one condition; the first is as recorded."""

    def value_of(version: int) -> Any:
        with quietly():
            nodes = versions.nodes(version)
            return measure(as_given(nodes, nodes.items))

    value = deepcopy(value_of(0))  # a measure may return one buffer each time
    values = [numbers_of(value)]
    if not values[0].size:
        raise InputError("measure returned no numbers.")
    for version in range(1, len(versions)):
        with muted(), mne.use_log_level("error"):
            changed = value_of(version)
        check_alike(value, changed, "once the harmonic was taken out")
        values.append(numbers_of(changed))
    contributions = versions.contributions(values)
    return _Measured(value, contributions, versions.signals.numbers, len(values) > 1)


def _result(measured: list[_Measured], model: HarmonicSources) -> HarmonicEffect:
    """Combine the measures of one condition, or of two, into the result."""
    first, *further = measured
    for second in further:
        check_alike(first.value, second.value, "for the other condition")
    rows = with_and_without([condition.contributions for condition in measured])
    recorded, corrected, low, high = (shaped_as(first.value, row) for row in rows)
    return HarmonicEffect(
        recorded,
        corrected,
        (low, high),
        model.bands_[1],
        sorted({k for condition in measured for k in condition.numbers}),
        is_difference=bool(further),
        has_harmonic=any(condition.has_harmonic for condition in measured),
    )
