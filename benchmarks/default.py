"""The default correction on real EEG, beside MNE's ICA and beside the last release."""

import json
import os
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import scipy.fft
from threadpoolctl import threadpool_limits

import mne_harmoni as mh

from .common import ALPHA, Rows, allocated, race, real_eeg

ROOT = Path(__file__).parents[1]
RELEASE = "332d8f3"
JOBS = "remove_harmonics", "analyze", "the command"


def _times_of_jobs(path: Path) -> list[float]:
    """Time the jobs on one file, with whichever version of the package is imported."""
    raw, spatial = mne.io.read_raw(path, preload=True), {"correction": "spatial"}
    with TemporaryDirectory() as folder, threadpool_limits(1):
        times = race(
            partial(mh.remove_harmonics, raw, **spatial),
            partial(mh.analyze, raw, **spatial),
            partial(mh.run_cohort, [path], folder, overwrite=True, **spatial),
            rounds=3,
        )
    return times.tolist()


def _times_in(package_folder: Path, path: Path) -> list[float]:
    """Time the jobs in a process that imports the package from a folder."""
    output = subprocess.check_output(
        [sys.executable, "-m", "benchmarks.default", path],
        cwd=package_folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        text=True,
    )
    return json.loads(output.splitlines()[-1])


def _clean_by_ica(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    ica = mne.preprocessing.ICA(20, random_state=0).fit(raw)
    return ica.apply(raw.copy(), exclude=[0])


def default() -> Rows:
    """8 minutes of real 64-channel EEG at 256 Hz, on one thread."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        archive = ["git", "archive", RELEASE, "mne_harmoni"]
        packed = subprocess.check_output(archive, cwd=ROOT)
        subprocess.run(["tar", "x"], input=packed, cwd=folder, check=True)
        for subject in (2, 7):
            raw = mh.datasets.standardize_eeg(real_eeg(subject)).resample(256)
            path, data = folder / f"S{subject:03}_raw.fif", raw.get_data()
            raw.save(path)
            transform = partial(scipy.fft.rfft, data, workers=1)
            high_passed = raw.copy().filter(1, None)  # as ICA needs; not timed
            with threadpool_limits(1):
                _, floor, ica = race(
                    transform, transform, partial(_clean_by_ica, high_passed), rounds=3
                )
            n_sources = mh.HarmonicSources().fit(raw).n_sources_
            yield (
                f"S{subject:03}, {n_sources} sources: ICA, 20 components",
                f"{ica:.2f} s, {ica / floor:.0f} x floor",
            )
            both = _times_in(ROOT, path), _times_in(folder, path)
            for job, now, released in zip(JOBS, *both, strict=True):
                yield (
                    job,
                    f"{now:.2f} s, {now / floor:.0f} x floor, {now / ica:.2f} x ICA; "
                    f"the release {released / ica:.2f} x ICA",
                )
            peak = allocated(partial(mh.remove_harmonics, raw))
            yield "peak memory of remove_harmonics", f"{peak / data.nbytes:.2f} x input"


def wide_band() -> Rows:
    """The power at 13-30 Hz in 100 labels, for ten times the duration."""
    labels, calls = mh.datasets.template_labels(), []
    for minutes in (4, 40):
        raw = mh.simulation.simulate_crowded_head(
            duration=60 * minutes, random_state=0
        ).raw
        head = {"labels": labels, "inverse": mh.datasets.template_inverse(raw.info)}
        calls.append(
            partial(mh.harmonic_power, raw, ALPHA, bands={2: (13, 30)}, **head)
        )
    short, long = race(*calls, rounds=1)
    yield "40 min against 4, the fit included", f"{long:.1f} s, {long / short:.1f} x"


if __name__ == "__main__":
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    print(json.dumps(_times_of_jobs(Path(sys.argv[1]))))
