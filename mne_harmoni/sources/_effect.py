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
from ._fitted import bads_of, name_of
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
    """Return any measure as recorded, and as it would be without the harmonic.

    The measure is taken of the data as they are, and less the harmonic that the rhythms
    predict. Two more calls show how it answers to the part that noise hides. See
    :ref:`effect` for the method.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        The data; not modified. Do not band-pass them first: the rhythm is needed too.
    measure : callable
        It gets a copy of ``inst``, which it may change, or the labels' time courses as
        ``misc`` channels, for which MNE's methods need ``picks="all"``. It returns
        a number, an array, a pandas or xarray object, a Spectrum, TFR, Evoked,
        source estimate or connectivity, or a dict or list of those. It is called four
        times for each condition, so seed it if it draws random numbers.
    other : Raw | Epochs | SourceEstimate | list | None
        A second condition. The result is then ``measure(inst) - measure(other)``. A
        channel that is bad in one condition is marked bad in both.
    %(model_fundamental)s
    n : int | sequence of int | None
        The multiples that count as harmonic. By default they are those of the model, or
        else the second, and also the third if the data hold it.
    correction : HarmonicSources | "spatial"
        A fitted model, or ``"spatial"`` to fit one on both conditions together. Sources
        that you took out of its ``exclude`` stay in.
    %(head)s
    reject_by_annotation : bool
        Whether spans annotated as bad are left out of the fit. They then keep their
        harmonics, so let ``measure`` leave them out too.
    %(verbose)s

    Returns
    -------
    HarmonicEffect
        With ``recorded``, ``corrected`` and ``interval``, each shaped as the measure.

    Raises
    ------
    ValueError
        If a condition is too short: duration times bandwidth must be 60, and 6 for each
        source.

    See Also
    --------
    harmonic_power, find_bursts

    Notes
    -----
    **The interval is that of the correction, and holds no sampling error.** It says
    what these very data would have given without the harmonic, and not whether an
    effect would recur. To test one, take ``corrected`` from each person to
    :func:`~mne_harmoni.stats.linear_model`.

    ``corrected`` is an estimate and is not clipped. Where nearly all is harmonic, it
    can lie a little outside the measure's range.

    %(Idaji_Schaworonkow)s

    %(examples)s
    >>> def beta(raw):
    ...     return raw.compute_psd(fmin=13, fmax=30).get_data().mean()
    >>> effect = mh.harmonic_effect(raw, beta)
    >>> effect.interval[1] < effect.recorded  # some of the beta is surely harmonic
    True
    """
    if not callable(measure):
        raise TypeError(
            "measure must be a function of the data, and comes before any second "
            f"condition; got {type(measure).__name__}."
        )
    name_of(correction, ["spatial"])
    given = [inst] if other is None else [inst, other]
    conditions = [as_items(one) if is_many(one) else as_items(one)[0] for one in given]
    conditions[1:] = [_ordered_as(conditions[0], one) for one in conditions[1:]]
    head = Reduction(labels, inverse, src, inverse_method, lambda2, mode)
    wanted = None if n is None else sorted(check_multiples(n))
    ratio = 1, wanted[0] if wanted else harmonic_of(None, correction)
    items = [item for condition in conditions for item in as_items(condition)]
    both = PowerRequest(
        items, fundamental, ratio, None, correction, head, None, reject_by_annotation
    )
    model = both.fitted
    filters = both.filters if both.has_labels else None
    if not filters:
        _require_all_channels(items, model)
    numbers = wanted or sorted({3, *model.bands_} - {1})
    found = []
    for condition in conditions:
        request = replace(
            both,
            inst=condition,
            fundamental="auto",
            correction=model,
            head=Reduction(None, None),
        )
        signals = HarmonicSignals.of(request, numbers)
        if lacking := set(wanted or ()) - set(signals.numbers):
            raise InputError(
                f"Harmonic {min(lacking)} lies outside the data's filter or sampling "
                "rate. Leave it out of n."
            )
        found.append(_measured(Versions(signals, filters, bads_of(model)), measure))
    return _result(found, model)


def _ordered_as(first: Inst, second: Inst) -> Inst:
    """Give one condition the other's order of channels, which arrays do not tell."""
    places = {name: k for k, name in enumerate(names_of(as_items(first)[0]))}
    items = []
    for item in as_items(second):
        order = sorted(
            names := names_of(item), key=lambda x: places.get(x, len(places))
        )
        in_order = order == names or kind_of(item) == "stc"
        items.append(item if in_order else item.copy().reorder_channels(order))
    return items if is_many(second) else items[0]


def _require_all_channels(items: list[Item], model: HarmonicSources) -> None:
    known = {*model.ch_names_, *bads_of(model)}
    for item in items:
        if others := [name for name in pick_names([item], None) if name not in known]:
            raise InputError(
                f"The model was not fitted on {listing(others)}, so their harmonics "
                "would stay. Drop those channels, or fit a model that has them."
            )


class _Measured(NamedTuple):
    """One condition's measure as recorded, and what the harmonic adds to it."""

    value: Any
    contributions: Contributions
    numbers: list[int]
    has_harmonic: bool


def _measured(versions: Versions, measure: Measure) -> _Measured:
    def value_of(number: int) -> Any:
        with quietly():
            nodes = versions.nodes(number)
            return measure(as_given(nodes, nodes.items))

    value = deepcopy(value_of(0))  # a measure may return one buffer each time
    values = [numbers_of(value)]
    if not values[0].size:
        raise InputError("measure returned no numbers.")
    for number in range(1, len(versions)):
        with muted(), mne.use_log_level("error"):
            changed = value_of(number)
        check_alike(value, changed, "once the harmonic was taken out")
        values.append(numbers_of(changed))
    contributions = versions.contributions(values)
    return _Measured(value, contributions, versions.signals.numbers, len(values) > 1)


def _result(found: list[_Measured], model: HarmonicSources) -> HarmonicEffect:
    first, *others = found
    for second in others:
        check_alike(first.value, second.value, "for the other condition")
    values = with_and_without([one.contributions for one in found])
    recorded, corrected, low, high = (shaped_as(first.value, one) for one in values)
    return HarmonicEffect(
        recorded,
        corrected,
        (low, high),
        model.bands_[1],
        sorted({k for one in found for k in one.numbers}),
        is_difference=bool(others),
        has_harmonic=any(one.has_harmonic for one in found),
    )
