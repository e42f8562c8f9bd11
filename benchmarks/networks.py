"""The main job: against the floor, at length and at width."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np
import pandas as pd
import scipy.fft
from threadpoolctl import threadpool_limits

import mne_harmoni as mh
from mne_harmoni._head.operators import _LAST_PREPARED

from .common import (
    ALPHA,
    Rows,
    allocated,
    analytic,
    job,
    once,
    participant,
    race,
    real_eeg,
    resident,
)


def reference() -> Rows:
    """64 channels, 8 min at 256 Hz, eLORETA on 8,196 sources, 100 labels."""
    inputs = participant()
    data = inputs[0].get_data()

    def first() -> None:
        _LAST_PREPARED.clear()
        job(*inputs)

    floor, cold, ours, auto = race(
        partial(scipy.fft.rfft, data, workers=1),
        first,
        partial(job, *inputs),
        partial(job, *inputs, "auto"),
        rounds=15,
    )
    yield "floor: one rfft of the input", f"{floor:.3f} s"
    yield "reference job", f"{ours:.2f} s, {ours / floor:.1f} x floor"
    yield "with a new operator", f"{cold:.2f} s, {cold / floor:.1f} x floor"
    yield (
        "with the search for the fundamental",
        f"{auto:.2f} s, {auto / floor:.1f} x floor",
    )
    yield "peak memory", f"{allocated(partial(job, *inputs)) / data.nbytes:.1f} x input"


def _in_floors(raw: mne.io.BaseRaw, calls: dict[str, Callable], rounds: int) -> Rows:
    # After a large job, the first transform mostly waits for memory; the second counts.
    transform = partial(scipy.fft.rfft, raw.get_data(), workers=1)
    _, floor, *times = race(transform, transform, *calls.values(), rounds=rounds)
    for what, time in zip(calls, times, strict=True):
        yield what, f"{time:.2f} s, {time / floor:.1f} x floor"


def paths() -> Rows:
    """100 labels of the reference size, as a Raw and as 2 s epochs."""
    inputs = participant()
    courses = mh.label_time_courses(*inputs)
    epochs = mne.make_fixed_length_epochs(courses, 2, preload=True)
    calls: dict[str, Callable] = {
        "harmonic_networks, epochs": partial(
            mh.harmonic_networks, epochs, ALPHA, correction="harmoni"
        ),
        "remove_harmonics, Raw": partial(
            mh.remove_harmonics, courses, ALPHA, correction="harmoni"
        ),
        "remove_harmonics, epochs": partial(
            mh.remove_harmonics, epochs, ALPHA, correction="harmoni"
        ),
    }
    yield from _in_floors(inputs[0], calls, 7)


def spatial() -> Rows:
    """The reference job with the spatial correction."""
    raw, labels, inverse = participant()
    crowded = mh.simulation.simulate_crowded_head(
        partner="distant", duration=480, random_state=0
    ).raw
    calls: dict[str, Callable] = {
        what: partial(job, one, labels, inverse, correction="spatial")
        for what, one in (
            ("reference job", raw),
            ("a crowded head with a partner", crowded),
        )
    }
    yield from _in_floors(raw, calls, 5)


def cleaning() -> Rows:
    """Fit and apply on a crowded head, and on the same with a theta rhythm added."""
    raw = mh.simulation.simulate_crowded_head(duration=480, random_state=0).raw
    rng, data = np.random.default_rng(0), raw.get_data()
    x = analytic(rng.standard_normal((3, raw.n_times)), (5.3, 6.7))
    waves = np.abs(x) * sum(np.cos(k * np.angle(x)) / k**2 for k in (1, 2, 3))
    fields = data[:, rng.integers(raw.n_times, size=3)] / 4
    both = mne.io.RawArray(data + fields @ waves / waves.std(), raw.info)

    def clean(inst: Any, fundamental: Any, n: Any, extent: str = "predicted") -> Any:
        return mh.HarmonicSources(fundamental, n).fit(inst).apply(inst, extent=extent)

    calls: dict[str, Callable] = {
        "one rhythm and multiple": partial(clean, raw, ALPHA, 2),
        "the same, projected": partial(clean, raw, ALPHA, 2, "projected"),
        "two rhythms, two multiples": partial(clean, both, [(5, 7), ALPHA], (2, 3)),
    }
    yield from _in_floors(raw, calls, 5)


def effect() -> Rows:
    """A spectrum with and without the harmonic, against a fit and a cleaning."""

    def beta(raw: Any) -> Any:
        return raw.compute_psd(fmin=13, fmax=30)

    for subject in (2, 7):
        raw = mh.datasets.standardize_eeg(real_eeg(subject)).set_eeg_reference()
        whole, cleaning, one = race(
            partial(mh.harmonic_effect, raw, beta),
            partial(mh.remove_harmonics, raw),
            partial(beta, raw),
            rounds=3,
        )
        parts = cleaning + 4 * one
        yield (
            f"S{subject:03}",
            f"{whole:.1f} s, {whole / parts:.1f} x those and 4 calls",
        )


def scaling() -> Rows:
    """Ten times the duration."""
    inputs = [participant(minutes) for minutes in (8, 80)]
    for correction in ("harmoni", "spatial"):
        short, long = race(
            *(partial(job, *one, correction=correction) for one in inputs), rounds=2
        )
        yield f"{correction}: 80 min against 8", f"{long:.1f} s, {long / short:.1f} x"


def spatial_meg() -> Rows:
    """A whole analysis of an hour of 306-channel MEG at 1 kHz, read from disk."""
    rng = np.random.default_rng(0)
    info = mne.create_info(306, 1000.0, ["grad", "grad", "mag"] * 102)
    fields = rng.standard_normal((306, 10)).astype(np.float32)
    with TemporaryDirectory() as folder:
        # A minute that recurs would be coupled to itself, so each is new.
        files = [Path(folder, f"{i}_raw.fif") for i in range(60)]
        for path in files:
            x = analytic(rng.standard_normal((10, 60_000)), (9, 11), 1000)
            data = rng.standard_normal((306, 60_000), np.float32)
            data += fields @ (x + 0.25 * x**2 / abs(x)).real.astype(np.float32)
            mne.io.RawArray(1e-13 * data, info).save(path)
        raw = mne.concatenate_raws([mne.io.read_raw(path) for path in files])
        seconds = once(partial(mh.analyze, raw, ALPHA))
        yield (
            "analyze, with ten sources",
            f"{seconds:.0f} s, {resident():.2f} GB resident",
        )


def meg() -> Rows:
    """One hour of 306-channel MEG at 1 kHz, read from disk."""
    rng = np.random.default_rng(0)
    info = mne.create_info(306, 1000.0, ["grad", "grad", "mag"] * 102)
    with TemporaryDirectory() as folder:
        paths = [Path(folder, f"{minute}_raw.fif") for minute in range(60)]
        for path in paths:
            mne.io.RawArray(1e-13 * rng.standard_normal((306, 60_000)), info).save(path)
        raw = mne.concatenate_raws([mne.io.read_raw(path) for path in paths])
        raw.set_annotations(None)  # no boundaries between the minutes
        seconds = once(partial(mh.harmonic_networks, raw, ALPHA, correction="harmoni"))
        yield (
            "networks of the sensors",
            f"{seconds:.0f} s, {resident():.2f} GB resident",
        )
        names = [f"label {i}" for i in range(100)]
        seconds = once(partial(job, raw, names, rng.standard_normal((100, 306))))
        yield (
            "100 labels, then networks",
            f"{seconds:.0f} s, {resident():.2f} GB resident",
        )


def wide() -> Rows:
    """Many labels, and all sources."""
    raw, labels, inverse = participant(n_labels=1000)
    call = partial(job, raw, labels, inverse)
    output = 8 * len(labels) * (raw.n_times + 5 * len(labels))
    yield (
        "1,000 labels, 8 min",
        f"{once(call):.1f} s, {allocated(call) / output:.1f} x output",
    )
    stc = mne.minimum_norm.apply_inverse_raw(raw, inverse, 0.05, "MNE", stop=60 * 256)
    call = partial(mh.remove_harmonics, stc, ALPHA, correction="harmoni")
    yield (
        "remove_harmonics on 8,196 sources, 1 min",
        f"{once(call):.1f} s, {allocated(call) / stc.data.nbytes:.1f} x output",
    )


def startup() -> Rows:
    """The import."""
    codes = "import mne", "import mne, mne_harmoni"
    alone, both = race(
        *(partial(subprocess.check_call, [sys.executable, "-c", c]) for c in codes)
    )
    yield (
        "import mne_harmoni after import mne",
        f"{both - alone:+.3f} s on {alone:.2f} s",
    )


def shifts() -> Rows:
    """Edge significance for the reference job's cross network."""
    courses = mh.label_time_courses(*participant())
    one, many = race(
        partial(mh.mn_connectivity, courses, ALPHA, correction="harmoni"),
        partial(mh.stats.edge_significance, courses, ALPHA, correction="harmoni"),
        rounds=3,
    )
    yield "200 draws", f"{many:.1f} s, {many / one:.0f} x the network alone"


def cohort() -> Rows:
    """Eight recordings of the reference size, from the files to the group report."""
    raw = participant()[0]
    mh.datasets.template_forward(raw.info)
    with TemporaryDirectory() as folder:
        paths = [Path(folder, f"sub-{i:02}_raw.fif") for i in range(8)]
        raw.save(paths[0])
        for path in paths[1:]:
            path.hardlink_to(paths[0])
        one, two = (
            once(partial(mh.run_cohort, paths, Path(folder, str(n)), n_jobs=n))
            for n in (1, 2)
        )
    yield "one worker, two workers", f"{one:.0f} s, {two:.0f} s, {one / two:.1f} x"


def study() -> Rows:
    """The group step for 100 people in two groups, on 100 labels and one thread."""
    forward = mh.datasets.template_forward("biosemi64", spacing="oct5")
    labels = mh.datasets.template_labels()
    with TemporaryDirectory() as folder:
        paths = [Path(folder, f"sub-{i:03}_raw.fif") for i in range(100)]
        for seed, path in enumerate(paths):
            head = mh.simulation.simulate_head(
                forward, labels, duration=60, random_state=seed
            )
            head.raw.save(path)
        rows = [f"{i},{'ab'[i < 40]},{20 + i * 37 % 50}" for i in range(100)]
        (design := Path(folder, "d.csv")).write_text("\n".join(["id,group,age", *rows]))
        options = {"fundamental": ALPHA, "spacing": "oct5", "report": False}
        run = partial(
            mh.run_cohort, paths, Path(folder, "out"), correction="spatial", **options
        )
        run()
        with threadpool_limits(1):
            whole = once(partial(run, design=design, model="group + age", n_jobs=1))
            people = [mh.read_networks(Path(folder, "out", p.stem)) for p in paths]
            table = pd.read_csv(design)
            test = once(partial(mh.stats.linear_model, people, table, "group + age"))
    yield "from the folders to the report, 2,000 permutations", f"{whole:.0f} s"
    yield "linear_model, 1,000 permutations", f"{test:.1f} s, {test / whole:.2f} x"
