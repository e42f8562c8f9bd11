"""A known harmonic and genuine beta sources in real EEG; and real EEG in any band."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy.special import expit

import mne_harmoni as mh

from ..common import analytic
from .common import eegbci, table
from .heads import over, share
from .real import LONG, N_EEGMAT, _read

WIDE, DISTANCES, N_PLACES = (13, 30), (0.01, 0.03, 0.05, 0.08), 3
OTHERS = [(1, 4), (4, 7), (8, 12), (35, 45)]
EXTENTS = "predicted", "projected"


def with_data(raw: Any, data: np.ndarray) -> Any:
    """Return a copy of a recording with other samples."""
    return raw.copy().apply_function(lambda _: data, channel_wise=False)


def _screened(raw: Any) -> Any:
    raw = mh.mark_outliers(raw)
    return raw.drop_channels(raw.info["bads"])


def recording(number: int, data: Path) -> Any:
    """Return a screened real recording."""
    raw = _read(number, data)[1].pick("eeg")
    return _screened(raw if number < len(LONG) else raw.resample(125))


def _in_band(raw: Any, band: tuple, sharp: bool = True) -> np.ndarray:
    """Return each channel's power in clean time, from an ideal or the usual filter."""
    data, sfreq = raw.get_data(), raw.info["sfreq"]
    if sharp:
        freqs = np.fft.rfftfreq(raw.n_times, 1 / sfreq)
        inside = (freqs >= band[0]) & (freqs < band[1])
        data = np.fft.irfft(np.fft.rfft(data) * inside, raw.n_times)
    else:
        data = analytic(data, band, sfreq).real
    clean = np.isfinite(raw.get_data([0], reject_by_annotation="NaN")[0])
    return np.mean(data[:, clean] ** 2, axis=1)


def plant(raw: Any, band: tuple, rng: np.random.Generator) -> tuple[Any, ...]:
    """Return the recording, its only harmonic, and each beta's field and course."""
    data, sfreq, centre = raw.get_data(), raw.info["sfreq"], np.mean(band)
    # Shifting all above the rhythm by a third keeps it real, but unlocks its harmonics.
    high = expit(4 * (np.fft.rfftfreq(raw.n_times, 1 / sfreq) - 1.5 * centre))
    upper = np.fft.irfft(np.fft.rfft(data) * high, raw.n_times)
    data = data - upper + np.roll(upper, raw.n_times // 3, axis=1)
    raw = _screened(with_data(raw, data).set_annotations(None))
    data = raw.get_data()

    forward = mh.datasets.template_forward(raw.info, spacing="oct5")
    forward = mne.convert_forward_solution(forward, force_fixed=True)
    fields, places = forward["sol"]["data"].T.astype(float), forward["source_rr"]
    fields -= fields.mean(axis=1, keepdims=True)
    sizes = np.sqrt(np.mean(fields**2, axis=1))
    outer = np.flatnonzero(sizes > np.median(sizes))
    fields /= sizes[:, None]
    own = rng.choice(outer)

    # The rhythm is this person's strongest, backwards, and so bursts as a real one.
    x = analytic(data[:, ::-1], (centre - 2.5, centre + 2.5), sfreq)
    x = np.linalg.eigh((x @ x.conj().T).real)[1][:, -1] @ x
    x *= np.sqrt(0.5 * _in_band(raw, band).mean() / x.real.var())
    wave = 0.3 * np.abs(x) * np.cos(2 * np.angle(x) + rng.uniform(0, 2 * np.pi))
    harmonic = np.outer(fields[own], wave)
    data = data + np.outer(fields[own], x.real) + harmonic

    away = np.linalg.norm(places[outer] - places[own], axis=1)
    betas = fields[[outer[np.abs(away - one).argmin()] for one in DISTANCES]]
    noise = rng.standard_normal((len(betas), raw.n_times))
    courses = analytic(noise, (2 * centre - 4, 2 * centre + 4), sfreq).real
    courses *= np.where(raw.times % 8 < 4, 1, 0.5)  # a desynchronisation by 75%
    courses *= np.sqrt(0.1 * _in_band(raw, WIDE).mean()) / courses.std()
    data += betas.T @ courses
    return with_data(raw, data), with_data(raw, harmonic), betas, courses


def _known(number: int, data: Path, short: bool = False) -> dict:
    raw = recording(number // N_PLACES, data)
    band = mh.find_fundamental(raw)
    if short:
        raw.crop(start := 120 * (number % N_PLACES), start + 60).set_annotations(None)
    raw, harmonic, betas, courses = plant(raw, band, np.random.default_rng(number))
    row: dict[str, Any] = {"long": number // N_PLACES < len(LONG)}
    for name, bands in (("default", None), ("wide", {2: WIDE})):
        found = mh.harmonic_power(raw, band, bands=bands)
        true = _in_band(harmonic, found.attrs["band"], sharp=bands is not None)
        seen = (true > true.mean()).nonzero()[0]  # the channels over the source
        shares = (true / found.total).iloc[seen]
        row[f"{name} ratio"] = found.harmonic.iloc[seen].sum() / true[seen].sum()
        ends = found.share_low.iloc[seen], found.share_high.iloc[seen]
        row[f"{name} held"] = shares.between(*ends).mean()
        row[f"{name} share"] = shares.mean()
    model, quiet = mh.HarmonicSources(band).fit(raw), raw.times % 8 >= 4
    clean = np.isfinite(raw.get_data([0], reject_by_annotation="NaN")[0])
    for extent in EXTENTS:
        after = model.apply(raw, extent=extent)
        taken = raw.get_data() - after.get_data()
        powers = []
        for at in (clean & ~quiet, clean & quiet):
            lost = np.linalg.lstsq(courses[:, at].T, taken[:, at].T)[0]
            powers.append(np.mean((betas - lost) ** 2, axis=1) * courses[:, at].var(1))
        true = courses[:, clean & ~quiet].var(1) - courses[:, clean & quiet].var(1)
        for distance, kept in zip(DISTANCES, np.subtract(*powers) / true, strict=True):
            row[f"{extent} {distance}"] = kept
        row[f"{extent} others"] = max(
            np.abs(_in_band(after, one) / _in_band(raw, one) - 1).max()
            for one in OTHERS
        )
    return row


def _as_it_is(number: int, data: Path) -> dict:
    if number < len(LONG) + N_EEGMAT:
        raw = recording(number, data)
    else:
        person, run = divmod(number - len(LONG) - N_EEGMAT, 2)
        raw = _screened(eegbci(data, 30 + person, [1 + run]))
    try:
        band = mh.find_fundamental(raw)
        model = mh.HarmonicSources(band, bands={2: WIDE}).fit(raw)
    except ValueError:
        return {}
    centre = 2 * np.mean(band)
    if not WIDE[0] < centre < WIDE[1]:  # a slow rhythm's harmonic lies below
        return {}
    limits = None, (centre - 3, centre + 3), WIDE, (WIDE[0], centre), (centre, WIDE[1])
    tables = [mh.harmonic_power(raw, band, bands=one and {2: one}) for one in limits]
    narrow, middle, wide, lower, upper = (one.harmonic.sum() for one in tables)
    whole = _in_band(raw, WIDE).sum()
    least, most = (
        1 - _in_band(model.apply(raw, extent=extent), WIDE).sum() / whole
        for extent in EXTENTS
    )
    estimate = wide / tables[2].total.sum()
    return {
        "minutes": raw.times[-1] / 60,
        "sources": model.n_sources_,
        "growth": min(middle / narrow, wide / middle),
        "sum": (lower + upper) / wide,
        "predicted": least,
        "estimate": estimate,
        "projected": most,
    }


def _spread(values: pd.Series, form: str = ".2f") -> str:
    return f"{values.median():{form}} ({values.min():{form}}-{values.max():{form}})"


def measure(data: Path) -> None:
    """Write the tables."""
    found = over(_known, range(N_PLACES * (len(LONG) + N_EEGMAT)), data=data)
    sets = {
        "64 channels, 12 minutes": found[found.long],
        "19 channels, 3 minutes": found[~found.long],
        "64 channels, 1 minute": over(
            _known, range(N_PLACES * len(LONG)), data=data, short=True
        ),
    }
    rows = [
        [
            f"{title}: {band}",
            f"{own[f'{key} share'].median():.0%}",
            _spread(own[f"{key} ratio"]),
            f"{((own[f'{key} ratio'] - 1).abs() <= 0.15).sum()} of {len(own)}",
            share(own[f"{key} held"]),
        ]
        for title, own in sets.items()
        for key, band in (("default", "default band"), ("wide", "13-30 Hz"))
    ]
    header = ["", "true share", "found over true", "within 15%", "intervals that hold"]
    table("planted_power", header, rows)
    rows = [
        [
            f"{title}: {extent}",
            *(_spread(own[f"{extent} {one}"]) for one in DISTANCES),
            f"{own[f'{extent} others'].max():.1%}",
        ]
        for title, own in sets.items()
        for extent in EXTENTS
    ]
    header = ["", *(f"{100 * one:.0f} cm" for one in DISTANCES), "other bands"]
    table("planted_kept", header, rows)
    measure_any_band(data)


def measure_any_band(data: Path) -> None:
    """Write the table of real recordings as they are."""
    real = over(_as_it_is, range(len(LONG) + N_EEGMAT + 60), data=data).dropna()
    real = real[real.sources > 0]
    lengths = pd.cut(real.minutes, [0, 2, 6, np.inf], labels=["1", "3", "12"])
    rows = [
        [
            minutes,
            len(own),
            f"{own.growth.min():.2f}",
            f"{own['sum'].min():.2f}-{own['sum'].max():.2f}",
            *(
                f"{own[key].mean():.1%}"
                for key in ("predicted", "estimate", "projected")
            ),
            (own.estimate >= own.predicted).sum(),
            (own.estimate <= own.projected).sum(),
        ]
        for minutes, own in real.groupby(lengths, observed=True)
    ]
    header = [
        "minutes",
        "recordings",
        "wider over narrower, least",
        "halves over whole",
    ]
    header += ["predicted takes", "estimate", "projected takes"]
    table("any_band", [*header, "over the first", "under the second"], rows)
