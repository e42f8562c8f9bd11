"""The stages of an analysis, between which a study makes recordings alike."""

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
    """What is known before a recording is measured. The rest is fitted on it."""

    bands: Mapping[int, Band]
    model: HarmonicSources | None = None
    #: The bands in which labels are fitted, if they are more than ``bands``.
    label_bands: Sequence[Band] = ()
    #: The band that the model asks to report.
    reported: Band | None = None
    #: The labels' filters, as the public steps take them.
    head: Mapping[str, Any] | None = None
    #: Whether the fundamental is a peak that was found in this recording.
    at_peak: bool = False


def screened(
    inst: Sensors | Iterable[Sensors], options: Options, account: Account
) -> tuple[list[Sensors], Options]:
    """Return copies of the runs with the chosen channels, and their outliers marked."""
    runs, options = choose_channels(as_runs(inst), options, account.notes)
    account.left_out = screen_runs(runs, options, account.notes)
    return runs, options


def routed(runs: list[Sensors], options: Options, account: Account) -> Route:
    """Choose the way from screened runs to the nodes, and prepare them in place."""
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
        if not (head := route.head(sensors, list(bands.values()))):
            raise
    return auto_band(mixed(sensors, head["inverse"].to_numpy(), head["labels"]))


def peak_of(sensors: Recording, route: Route) -> Band:
    """Return the band of the peak in all sensors, or in the good ones that were named.

    Those may have got standard names since.
    """
    if not (names := channels_in(route.options.fundamental)):
        return auto_band(sensors)
    run = route.runs[0]
    by_site = {electrode(name): name for name in run.ch_names}
    here = {n: n if n in run.ch_names else by_site.get(electrode(n)) for n in names}
    if unknown := [name for name, found in here.items() if found is None]:
        raise InputError(
            f"The peak is sought in {listing(unknown)}, but the analysed channels are "
            f"{listing(run.ch_names)}."
        )
    if not (rows := [k for k, n in enumerate(sensors.names) if n in here.values()]):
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
    """Measure the route's runs, which are open as ``whole``, or their condition."""
    options = replace(route.options, band=route.options.band or fitted.reported)
    n, bands, model, sensors = options.n, fitted.bands, fitted.model, whole
    if condition is not None:
        runs = in_condition(route.runs, condition, notes)
        sensors = Recording.open(runs, whole.names, load=True)
    for band in filter(None, (options.band, options.protocol.band)):
        sensors.for_bands({1: bands[1], n: band})  # before any slow work
    if options.band:
        low, high = options.band
        notes.append(
            f"The power and the harmonic-band networks are of {low:g}-{high:g} Hz."
        )
    sensors = holding(sensors.for_bands(bands), bands)
    if (head := fitted.head) is None:
        label_bands = fitted.label_bands or list(bands.values())
        head = route.head(sensors if condition is None else whole, label_bands)

    found = measure(sensors, bands, head, options, model)

    leakage = None
    if head and route.forward:
        leakage = label_leakage(sensors, **head, forward=route.forward)
    findings: Findings | str
    if isinstance(found.model, str):
        findings = found.model
    else:
        places = route.forward, route.naming_labels, options.subjects_dir
        findings = describe_model(found.model, sensors, *places)
    labels = route.drawn_labels(found.nodes.names)
    summary = summarize(found.networks, found.tests, labels, leakage)
    power, densities = (found.compared or found).power, None
    if power is not None:
        densities = densities_of(found.nodes, power, found.unit)
    return replace(
        with_waveforms(summary, found.nodes),
        info=None if head else route.runs[0].info,
        signals=found.signals,
        power=found.power,
        rhythms=all_rhythms(sensors, found.model),
        findings=findings,
        n_unmixed=found.n_unmixed,
        at_peak=fitted.at_peak,
        explained=found.explained,
        of_other_data=model is not None and found.model is not model,
        halves=of_halves(sensors, bands, head, options) if halves else None,
        unit=found.unit,
        compared=found.compared,
        densities=densities,
    )


def concluded(summary: Summary, account: Account, options: Options) -> Results:
    """Add the answer."""
    account.warnings = list(dict.fromkeys(account.warnings))
    record = record_of(options, answer(summary, account), decision_of(summary))
    return Results(summary, account, record)
