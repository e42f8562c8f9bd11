"""Studies of 16 people whose two sides differ only in a nuisance.

Each person is analysed once for each side, by a study's own steps. Many studies are
then drawn from those people. Either take of a person can be the one with the nuisance,
so that chance in the takes adds up to no effect.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from mne_harmoni._data.views import holding
from mne_harmoni._utils.messages import collected_warnings, muted
from mne_harmoni._utils.threads import one_thread
from mne_harmoni.analysis._options import Options
from mne_harmoni.analysis._saving import Results
from mne_harmoni.analysis._steps import measure as measure_nodes
from mne_harmoni.analysis._summary import Account, Summary
from mne_harmoni.study._additions import Added, Taken
from mne_harmoni.study._comparable import in_one_unit
from mne_harmoni.study._contrasts import contrasts
from mne_harmoni.study._design import Member, Plan
from mne_harmoni.study._entries import SHAPE, entries_of
from mne_harmoni.study._inputs import Input
from mne_harmoni.study._measures import NAMES, measures_of
from mne_harmoni.study._measuring import Part, take_measures
from mne_harmoni.study._person import Given, Person
from mne_harmoni.study._protocol import Surveyed, settle, survey_of
from mne_harmoni.study._results import on_common_nodes, saved_of
from mne_harmoni.study._units import Unit

from .common import table
from .nuisances import BASELINE, EIGHT, FIVE, WINDOW, State, real, recording, simulated

N_NULL, N_TRUE = 200, 50
#: In dB. Real people differ by several, so that groups of eight cannot show one.
RISE_BETWEEN = {simulated: 1.0, real: 6.0}
N_PEOPLE, N_PERMUTATIONS = 16, 199
PLAN = Plan({}, (("side",),), "side", {"side": ("a", "b")})
DEFAULTS = Options(
    "auto", 2, "spatial", True, "eLORETA", 0.05, "oct5", (), (), True, None
)
COUPLING = "coupling_uncorrected", "coupling_difference"
MEASURES = measures_of(NAMES, {"fall": WINDOW}, BASELINE, "1")
FURTHER = "wpli", "envelope_correlation", "burst_rate", "burst_duration"
FURTHER += ("power_change_fall",)
HARMONIC = (
    *(
        f"{one}_{how}"
        for one in ("power", "connectivity", *FURTHER)
        for how in ("uncorrected", "difference")
    ),
    *COUPLING,
)


class Nuisance(NamedTuple):
    """The two sides, and the measures that truly differ between them."""

    first: State
    second: State
    changes: tuple[str, ...] = ()
    options: Options = DEFAULTS


def _sides(changes: tuple[str, ...] = (), **values: tuple[Any, Any]) -> Nuisance:
    first, second = (
        State(**{k: both[i] for k, both in values.items()}) for i in (0, 1)
    )
    return Nuisance(first, second, changes)


NUISANCES = {
    "Nothing": _sides(),
    "The alpha's width, 1 and 3 Hz": _sides(COUPLING, width=(1, 3)),
    "Its frequency, 9 and 11 Hz": _sides(COUPLING, frequency=(9, 11)),
    "Its strength, by 6 dB": _sides(HARMONIC, strength=(1, 2)),
    "Harmonics of 9 Hz, in 13-30 Hz": _sides(
        (*HARMONIC, *SHAPE), frequency=(9, 9), has_harmonics=(False, True)
    )._replace(options=replace(DEFAULTS, band=(13.0, 30.0))),
    "The alpha falls after events": _sides(
        HARMONIC, frequency=(10, 10), falls=(False, True)
    ),
    "Noise at 6-14 Hz": _sides(COUPLING, has_noise=(False, True)),
    "Duration, 100 and 35 s": _sides(seconds=(100, 35)),
    "Epochs of 2 s, 50 and 20": _sides(seconds=(100, 40), epochs=(2, 2)),
    "Epochs of 5 s and of 1 s": _sides(epochs=(5, 1)),
    "A low-pass at 45 and at 30 Hz": _sides(lowpass=(45, 30)),
    "Sampling rate, 100 and 250 Hz": _sides(sfreq=(100, 250)),
    "A bad channel of eight": _sides(channels=[tuple(EIGHT)] * 2, bads=((), ("C3",))),
    "A bad channel of five": _sides(channels=[tuple(FIVE)] * 2, bads=((), ("O1",))),
    "Microvolts read as volts": _sides(unit=(1, 1e6)),
    "The cap, moved by 1 cm": _sides(cap_moved=(False, True)),
}


def protocols_for(source: Callable, nuisance: Nuisance, data: Path) -> list[Any]:
    """Return each side's protocol, as a study of two people in each settles it."""
    surveyed = {}
    for person in range(4):
        run = recording(source, person, 0, nuisance[person % 2], data)
        survey = survey_of([run], nuisance.options)
        surveyed[person] = Surveyed(survey, person, person % 2)
    return list(settle(surveyed, nuisance.options).values())[:2]


def _measured(one: Given) -> Any:
    """Return what a group keeps of a recording, without what only its report shows."""
    if one.error:
        raise one.error
    bands, options = one.fitted.bands, one.route.options
    sensors = holding(one.sensors.for_bands(bands), bands)
    head = one.fitted.head or one.route.head(sensors, list(bands.values()))
    try:
        found = measure_nodes(sensors, bands, head, options, one.fitted.model, False)
    except ValueError:
        found = measure_nodes(sensors, bands, head, options, None, False)
    kept = {
        key: getattr(found, key) for key in ("signals", "power", "unit", "compared")
    }
    summary = Summary(found.networks, None, None, None, {}, {}, **kept)
    return saved_of(Results(summary, Account(), {}), "", None)


def analysed(
    runs: list[Any], options: list[Options], measures: tuple = ()
) -> list[Any]:
    """Analyse one person's recordings; None for one that is refused, as too short."""
    givens = [Given("", [run], own) for run, own in zip(runs, options, strict=True)]
    Person(dict(enumerate(givens)), in_study=True)
    found, parts = [], [Part(one, None) for one in givens]
    take_measures([part for part in parts if not part.given.error], measures)
    for one, part in zip(givens, parts, strict=True):
        further = Taken(MEASURES, {"": Added(part.tables)}).quantities_of("")
        try:
            found.append(replace(_measured(one), further=further))
        except ValueError:
            found.append(None)
    return found


@contextmanager
def silently() -> Iterator[None]:
    """Work as a study's worker does."""
    with collected_warnings(), mne.use_log_level("error"), muted(), one_thread():
        yield


def person_of(
    source: Callable,
    person: int,
    nuisance: Nuisance,
    protocols: list,
    data: Path,
    kinds: tuple[bool, ...] = (True, False),
) -> dict[tuple[str, bool], list]:
    """Return the pairs of sides to draw from, by design and by being a null."""
    options = [replace(nuisance.options, protocol=one) for one in protocols]
    first, second = nuisance[:2]

    def measures(rise: float) -> tuple:
        """A steady rise is no test of the further measures."""
        return () if rise and not second.of_pair else MEASURES

    def together(take: int, rise: float) -> list:
        states = {take: first, 1 - take: replace(second, rise=rise)}
        runs = [recording(source, person, *one, data) for one in states.items()]
        return analysed(runs, options, measures(rise))

    def alone(side: int, state: State) -> Any:
        run = recording(source, person, 0, state, data)
        return analysed([run], [options[side]], measures(state.rise))[0]

    others = [second]
    if spare := first.seconds - second.seconds:  # one part would differ by chance
        starts = np.linspace(0, spare - 0.01, 3)
        parts = [(start, start + second.seconds) for start in starts]
        others = [replace(second, seconds=first.seconds, kept=one) for one in parts]

    with silently():
        plain = alone(0, first)
        risen = replace(others[person % len(others)], rise=RISE_BETWEEN[source])
        pairs = {
            ("within", True): lambda: [together(0, 0), together(1, 0)],
            ("within", False): lambda: [together(person % 2, 1)],
            ("between", True): lambda: [[plain, alone(1, one)] for one in others],
            ("between", False): lambda: [[plain, alone(1, risen)]],
        }
        return {key: make() for key, make in pairs.items() if key[1] in kinds}


def drawn(people: list[list], design: str, rng: np.random.Generator) -> Any:
    """Return the entries of one study."""
    results = []
    for place, person in enumerate(rng.permutation(len(people))[:N_PEOPLE]):
        pair = people[person][rng.integers(len(people[person]))]
        for side in (0, 1) if design == "within" else [place % 2]:
            if saved := pair[side]:
                name = f"{person}-{side}"
                member = Member({"side": "ab"[side]}, {})
                unit = Unit((Input(Path(name)),), name, str(person), member)
                results.append(
                    replace(saved, name=name, unit=unit, record={"input": name})
                )
    return entries_of(in_one_unit(on_common_nodes(results, []))[0], PLAN)


def findings(entries: Any) -> dict[str, bool]:
    """Tell of each test that a study reports whether it found anything."""
    (found,) = contrasts(PLAN, entries, N_PERMUTATIONS)
    pvalues = dict(zip(found.effects.measure, found.effects.pvalue, strict=True))
    by_node = found.regions.groupby("measure").pvalue.min()
    pvalues |= {f"{measure} by node": p for measure, p in by_node.items()}
    pvalues |= {
        f"{key} by edge": np.nanmin(t.pvalues) for key, t in found.networks.items()
    }
    return {name: p <= 0.05 for name, p in pvalues.items()}


def rates(people: list[dict], design: str, is_null: bool, n_studies: int) -> pd.Series:
    """Return how often each test finds something."""
    pool, rng = [person[design, is_null] for person in people], np.random.default_rng(0)
    with silently():
        found = [findings(drawn(pool, design, rng)) for _ in range(n_studies)]
    return pd.DataFrame(found).astype(float).fillna(0).mean()


def row_of(
    source: Callable, nuisance: Nuisance, people: range, data: Path
) -> dict[tuple[str, bool], pd.Series]:
    """Return the rates of one nuisance, by design and by whether there is an effect."""
    with silently():
        protocols = protocols_for(source, nuisance, data)
    pool = [person_of(source, k, nuisance, protocols, data) for k in people]
    return {key: rates(pool, *key, N_NULL if key[1] else N_TRUE) for key in pool[0]}


def _cells(rates: dict, nuisance: Nuisance) -> tuple[list[str], dict]:
    """Return a row's cells for one kind of people, and its rates of false findings."""
    cells, false = [], {}
    for design in ("within", "between"):
        null = rates[design, True]
        null = null[[name.split()[0] not in nuisance.changes for name in null.index]]
        power = rates[design, False].get("power_corrected")
        cells.append(
            f"{null.max():.0%} / {'refused' if power is None else f'{power:.0%}'}"
        )
        false[design] = null
    return cells, false


def measure(data: Path) -> None:
    """Write the table by nuisance, and the one by measure."""
    people = {simulated: range(24), real: range(26)}
    jobs = [(source, name) for name in NUISANCES for source in people]
    found = Parallel(2)(
        delayed(row_of)(source, NUISANCES[name], people[source], data)
        for source, name in jobs
    )
    write(dict(zip(jobs, found, strict=True)))
    write_found(Parallel(2)(delayed(found_of)(*one, data) for one in people.items()))


def found_of(source: Callable, people: range, data: Path) -> dict[str, pd.Series]:
    """Return how often each test finds a pair of beta sources that one side has."""
    nuisance = Nuisance(State(), State(of_pair=True))
    with silently():
        protocols = protocols_for(source, nuisance, data)
    pool = [person_of(source, k, nuisance, protocols, data, (False,)) for k in people]
    name = source.__name__.capitalize()
    return {f"{name}, {key[0]}": rates(pool, *key, N_TRUE) for key in pool[0]}


def write_found(found: list[dict[str, pd.Series]]) -> None:
    """Write how often the further measures find a true effect."""
    columns = {title: rates for own in found for title, rates in own.items()}
    rows = [
        [name]
        + [
            " / ".join(
                f"{own[f'{name}_{how}']:.0%}" for how in ("uncorrected", "corrected")
            )
            for own in columns.values()
        ]
        for name in ("power", *FURTHER)
    ]
    table("null_found", ["Measure", *columns], rows)


def write(found: dict[tuple[Callable, str], dict]) -> None:
    """Write the tables from the rates of each kind of people and nuisance."""
    rows, false = {name: [name] for _, name in found}, {}
    for (source, name), rates in found.items():
        cells, by_design = _cells(rates, NUISANCES[name])
        rows[name] += cells
        for design, null in by_design.items():
            title = f"{source.__name__.capitalize()}, {design}"
            false.setdefault(title, []).append(null)
    table("null_studies", ["The sides differ in", *false], rows.values())
    by_test = pd.DataFrame(
        {
            title: pd.DataFrame(own).apply(
                lambda rate: f"{rate.mean():.0%} ({rate.max():.0%})"
            )
            for title, own in false.items()
        }
    )
    table("null_measures", ["Test", *false], by_test.reset_index().to_numpy())
