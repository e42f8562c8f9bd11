"""The stages of an analysis: screen, route, find the bands, measure and conclude.

They are separate so that a study can make its recordings alike between them.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._data.bands import auto_band, channels_in, harmonic_bands
from .._data.peaks import ALPHA_RANGE, NoPeakError
from .._data.recording import Recording
from .._data.views import holding, mixed, picked
from .._utils.checks import check_band, listing
from .._utils.errors import InputError
from .._utils.types import Band, Sensors
from ..connectivity import label_leakage
from ..datasets._names import electrode
from ..sources import HarmonicSources
from ._answer import answer
from ._channels import as_runs, choose_channels, in_condition
from ._density import densities_of
from ._diagnostics import all_rhythms, describe_model, summarize, with_waveforms
from ._folders import record_of
from ._options import Options
from ._routes import Route, take_route
from ._saving import Results
from ._screening import rebuild_needed, screen_runs
from ._steps import measure, of_halves
from ._summary import Account, Findings, Summary, decision_of


@dataclass(frozen=True)
class Fitted:
    """What is fixed before a recording is measured; the rest is fitted on its data."""

    #: The fundamental's and the harmonic's band in Hz, keyed by multiple.
    bands: Mapping[int, Band]
    model: HarmonicSources | None = None
    #: The bands in which labels are fitted, if they are more than ``bands``.
    label_bands: Sequence[Band] = ()
    #: The band to report that the model was given, if not the harmonic's band.
    reported: Band | None = None
    #: The labels' filters, as returned by ``Route.head``.
    head: Mapping[str, Any] | None = None
    #: Whether the fundamental is a peak that was found in this recording.
    at_peak: bool = False


def screened(
    inst: Sensors | Iterable[Sensors], options: Options, account: Account
) -> tuple[list[Sensors], Options]:
    """Return screened copies of the runs, and the options that match their channels."""
    runs, options = choose_channels(as_runs(inst), options, account.notes)
    account.left_out = screen_runs(runs, options, account.notes)
    return runs, options


def routed(runs: list[Sensors], options: Options, account: Account) -> Route:
    """Interpolate any needed channels and choose the route; the runs are modified."""
    rebuild_needed(runs, options, account.notes)
    return take_route(runs, options, account)


def fundamental_of(sensors: Recording, route: Route) -> Band:
    """Return the band that was given, or that of the dominant peak."""
    options = route.options
    if channels_in(options.fundamental):
        return peak_of(sensors, route)
    if not isinstance(options.fundamental, str):
        return check_band("fundamental", options.fundamental)
    try:
        return auto_band(sensors)
    except NoPeakError:  # a label may still show a peak that no sensor does
        bands = harmonic_bands(ALPHA_RANGE, [options.n])
        head = route.head(sensors, list(bands.values()))
        if not head:
            raise
    return auto_band(mixed(sensors, head["inverse"].to_numpy(), head["labels"]))


def peak_of(sensors: Recording, route: Route) -> Band:
    """Return the band around the peak of all sensors, or of the good named ones.

    Named channels are also matched by electrode, as their names may have been
    standardised.
    """
    names = channels_in(route.options.fundamental)
    if not names:
        return auto_band(sensors)
    run = route.runs[0]
    by_site = {electrode(name): name for name in run.ch_names}
    analysed_names = {
        n: n if n in run.ch_names else by_site.get(electrode(n)) for n in names
    }
    unknown = [name for name, match in analysed_names.items() if match is None]
    if unknown:
        raise InputError(
            f"The peak is sought in {listing(unknown)}, but the analysed channels are "
            f"{listing(run.ch_names)}."
        )
    rows = [k for k, n in enumerate(sensors.names) if n in analysed_names.values()]
    if not rows:
        raise InputError(
            f"The peak is sought in {listing(names)}, which are all bad or excluded."
        )
    return auto_band(picked(sensors, rows))


def summary_of(
    route: Route,
    whole: Recording,
    fitted: Fitted,
    condition: str | None,
    halves: bool,
    notes: list[str],
) -> Summary:
    """Measure a recording, or one of its conditions, and summarise the results.

    ``whole`` is the route's runs, opened as one recording. ``notes`` is appended to.
    """
    options = replace(route.options, band=route.options.band or fitted.reported)
    n = options.n
    bands = fitted.bands
    model = fitted.model
    sensors = whole
    if condition is not None:
        runs = in_condition(route.runs, condition, notes)
        sensors = Recording.open(runs, whole.names, load=True)
    for band in filter(None, (options.band, options.protocol.band)):
        sensors.for_bands({1: bands[1], n: band})  # refuse a band before any slow work
    if options.band:
        low, high = options.band
        notes.append(
            f"The power and the harmonic-band networks are of {low:g}-{high:g} Hz."
        )
    sensors = holding(sensors.for_bands(bands), bands)
    head = fitted.head
    if head is None:
        label_bands = fitted.label_bands or list(bands.values())
        head = route.head(sensors if condition is None else whole, label_bands)

    measured = measure(sensors, bands, head, options, model)

    leakage = None
    if head and route.forward:
        leakage = label_leakage(sensors, **head, forward=route.forward)
    findings: Findings | str
    if isinstance(measured.model, str):
        findings = measured.model
    else:
        findings = describe_model(
            measured.model,
            sensors,
            route.forward,
            route.naming_labels,
            options.subjects_dir,
        )
    labels = route.drawn_labels(measured.nodes.names)
    summary = summarize(measured.networks, measured.tests, labels, leakage)
    power = (measured.compared or measured).power
    densities = None
    if power is not None:
        densities = densities_of(measured.nodes, power, measured.unit)
    return replace(
        with_waveforms(summary, measured.nodes),
        info=None if head else route.runs[0].info,
        signals=measured.signals,
        power=measured.power,
        rhythms=all_rhythms(sensors, measured.model),
        findings=findings,
        n_unmixed=measured.n_unmixed,
        at_peak=fitted.at_peak,
        explained=measured.explained,
        of_other_data=model is not None and measured.model is not model,
        halves=of_halves(sensors, bands, head, options) if halves else None,
        unit=measured.unit,
        compared=measured.compared,
        densities=densities,
    )


def concluded(summary: Summary, account: Account, options: Options) -> Results:
    """Return the complete results, with the answer and the outcome in their record."""
    account.warnings = list(dict.fromkeys(account.warnings))
    record = record_of(options, answer(summary, account), decision_of(summary))
    return Results(summary, account, record)
