"""What a study compares is treated alike, and what it wrote is never lost."""

import json
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import plain
import pytest
from numpy.testing import assert_allclose
from plain import ALPHA, as_raw
from scipy import signal

import mne_harmoni as mh

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_reports")]
SFREQ = 100.0


def person(seed, take=0, seconds=40, band=(9, 11), n_channels=5, alpha=1.0):
    """Return two rhythms with harmonics in pink noise; a seed has one head."""
    fields = np.random.default_rng(seed).standard_normal((n_channels, 2))
    rng = np.random.default_rng([seed, take])
    x = alpha * plain.rhythm(rng, (2, 100 * seconds), band, SFREQ)
    waves = fields @ (x + 0.3 * plain.warp(x, 2)).real
    return as_raw(1e-5 * (waves + plain.pink(rng, waves.shape)), SFREQ)


def run(folder, raws, **options):
    """Save recordings by person and task, and compare the tasks."""
    paths = []
    for (number, task), raw in raws.items():
        kind = "epo" if isinstance(raw, mne.BaseEpochs) else "raw"
        paths.append(folder / f"sub-{number}_task-{task}_{kind}.fif")
        if not paths[-1].exists():
            raw.save(paths[-1], fmt="double")
    options = {"model": "task", "n_jobs": 1, "report": False} | options
    return mh.run_cohort(paths, folder / "out", **options)


def group(done, name):
    return Path(done.attrs["group"], name)


def effects(done):
    return pd.read_csv(group(done, "effects.csv")).set_index("measure")


def analyses(folder, done):
    return [mh.read_analysis(folder / "out" / name) for name in done.recording]


def test_a_person_has_one_model_and_the_power_is_a_density_in_one_band(tmp_path):
    bands = [(8, 10), (8.5, 11.5), (10, 12)]
    raws = {
        (k, task): person(k, take, seconds, band)
        for k, band in enumerate(bands)
        for take, (task, seconds) in enumerate({"a": 80, "b": 35}.items())
    }
    raws[2, "b"].resample(250)
    done = run(tmp_path, raws, screen=False)
    found = analyses(tmp_path, done)
    for first, second in zip(found[::2], found[1::2], strict=True):
        filters = [one.sources.filters_ for one in (first, second)]
        sizes = np.linalg.norm(filters, axis=2).prod(axis=0)
        assert_allclose(np.abs(np.vecdot(*filters)), sizes, rtol=1e-4)
    for analysis, raw in zip(found, raws.values(), strict=True):
        sfreq = raw.info["sfreq"]
        freqs, density = signal.periodogram(1e6 * raw.get_data(), sfreq)
        level = 10 * np.log10(density[:, (freqs >= 16) & (freqs <= 26)].mean(axis=1))
        assert analysis.power_unit == "µV²/Hz"
        assert_allclose(analysis.measures.power_uncorrected, level, atol=0.15)
    assert (
        done.attrs["answer"][0]
        == "task: b against a, in 3 people, paired, at 16-26 Hz."
    )
    assert "the band's power changes" in done.attrs["answer"][1]
    assert "harmonic_size" in effects(done).index
    assert "shared their channels" in group(done, "methods.txt").read_text()


def test_the_density_of_the_harmonics_own_band_is_that_of_white_noise():
    noise = 1e-6 * np.random.default_rng(0).standard_normal((4, 30000))
    analysis = mh.analyze(as_raw(noise, SFREQ), ALPHA)
    assert analysis.measures.power_uncorrected.mean() == pytest.approx(
        10 * np.log10(1 / 50), abs=0.15
    )


@pytest.mark.parametrize("how", ["marked", "flat", "missing"])
def test_a_channel_that_a_group_lacks_changes_neither_reference_nor_nodes(
    tmp_path, how
):
    raws = {(k, "ab"[k % 2]): person(k, n_channels=8) for k in range(6)}
    without = {key: raw.copy().drop_channels("ch3") for key, raw in raws.items()}
    for raw in list(raws.values())[1::2]:
        if how == "marked":
            raw.info["bads"] = ["ch3"]
        elif how == "flat":
            raw[3] = 0
        else:
            raw.drop_channels("ch3")
    done = run(tmp_path, raws, fundamental=ALPHA)
    for analysis, raw in zip(analyses(tmp_path, done), without.values(), strict=True):
        assert_allclose(analysis.power.total, mh.analyze(raw, ALPHA).power.total, 0.02)
    assert "left out for everyone" in group(done, "methods.txt").read_text()


def test_one_persons_bad_channel_costs_the_others_nothing(tmp_path):
    """Nor does it take that person off the average reference, or move their mean."""
    loud = np.array([[10], *[[1]] * 7])
    raws = {(k, "ab"[k % 2]): person(k, n_channels=8) for k in range(4)}
    raws = {key: as_raw(raw.get_data() * loud, SFREQ) for key, raw in raws.items()}
    raws[1, "b"].info["bads"] = ["ch3"]
    done = run(tmp_path, raws, fundamental=ALPHA, screen=False)
    assert done.n_nodes.tolist() == [8, 7, 8, 8]
    assert all("its average" in " ".join(one.notes) for one in analyses(tmp_path, done))
    table = pd.read_csv(group(done, "measures.csv"))
    nodes = table[table.kind == "node"].dropna(subset="power_uncorrected")
    columns = pd.get_dummies(nodes[["person", "region"]]).astype(float)
    weights = np.linalg.lstsq(columns, nodes.power_uncorrected)[0]
    means = table[table.kind == "all"].power_uncorrected
    assert_allclose(means, weights[:4] + weights[4:].mean(), atol=1e-4)


def test_the_same_data_in_two_conditions_have_no_effect(tmp_path):
    raws = {(k, task): person(k) for k in range(4) for task in "ab"}
    for k in range(4):
        raws[k, "b"].info["bads"] = [f"ch{k}"]
    with pytest.warns(RuntimeWarning, match="sub-3.* have the same signals"):
        found = effects(run(tmp_path, raws, fundamental=ALPHA))
    assert_allclose(found.effect, 0, atol=1e-9)
    assert (found.pvalue == 1).all()


@pytest.mark.parametrize("within", [False, True])
def test_noise_in_the_alpha_band_widens_the_interval_and_a_rise_is_found(
    tmp_path, within
):
    def noisy(k, take):
        raw, rng = person(k, take), np.random.default_rng([k, 9])
        noise = plain.rhythm(rng, (5, 4000), (7, 13), SFREQ).real
        return as_raw(raw.get_data() + 1.5e-5 * noise, SFREQ)

    if within:
        raws = {(k, "a"): person(k) for k in range(8)}
        raws |= {(k, "b"): noisy(k, 1) for k in range(8)}
    else:  # the groups have the same heads, so that they do not differ by chance
        raws = {(k, "a"): person(k) for k in range(8)}
        raws |= {(k + 8, "b"): noisy(k, 1) for k in range(8)}
    found = effects(run(tmp_path, raws, fundamental=ALPHA))
    assert found.sampling_low.power_corrected > 0, "the case no longer tests anything"
    for measure in ("power_corrected", "power_difference", "harmonic_size"):
        assert found.low[measure] < 0 < found.high[measure]
        assert found.pvalue[measure] > 0.05

    (louder := tmp_path / "louder").mkdir()
    for (k, task), raw in raws.items():
        raws[k, task] = as_raw(raw.get_data() * (2 if task == "b" else 1), SFREQ)
    row = effects(run(louder, raws, fundamental=ALPHA)).loc["power_corrected"]
    assert row.pvalue < 0.05
    assert row.low < 20 * np.log10(2) < row.high


@pytest.mark.parametrize("tasks", ["ab", "a"])
def test_files_in_another_unit_give_no_effect_on_power(tmp_path, tasks):
    raws = {(k, task): person(k, ord(task)) for k in range(4) for task in tasks}
    if tasks == "a":
        raws |= {(k, "b"): person(k) for k in range(4, 7)}
    for key in [key for key in raws if key[1] == "b"]:
        raws[key] = as_raw(1e3 * raws[key].get_data(), SFREQ)
    with pytest.warns(RuntimeWarning, match="task-b.*1,000 times larger.*units differ"):
        done = run(tmp_path, raws, fundamental=ALPHA)
    assert set(done.status) == {"done"}
    assert not effects(done).index.str.startswith("power").any()
    assert "connectivity_corrected" in effects(done).index


def test_who_has_no_peak_stays_and_the_methods_say_who_does_not(tmp_path):
    raws = {(k, "ab"[k % 2]): person(k, alpha=float(k > 0)) for k in range(5)}
    raws[5, "b"] = person(5, seconds=8)
    with pytest.warns(RuntimeWarning, match="Too little clean data"):
        done = run(tmp_path, raws)
    assert done.outcome[0] == "no rhythm"
    assert (effects(done).n_people == 5).all()
    methods = group(done, "methods.txt").read_text()
    assert "without an alpha peak (sub-0)" in methods
    assert "left out 1 recording (sub-5_task-b_raw): Too little clean data" in methods


def test_a_band_ends_where_some_recordings_are_filtered(tmp_path):
    raws = {(k, "ab"[k % 2]): person(k) for k in range(4)}
    for raw in list(raws.values())[1::2]:
        raw.filter(None, 24)
    assert "16-24 Hz" in run(tmp_path, raws).attrs["answer"][0]


def test_epochs_and_continuous_data_of_a_person_share_their_band(tmp_path):
    raws = {(k, "a"): person(k) for k in range(3)}
    for k in range(3):
        raws[k, "b"] = mne.make_fixed_length_epochs(person(k, 1), 4, preload=True)
    done = run(tmp_path, raws)
    assert set(done.status) == {"done"}
    assert (done.groupby("person").fmin.nunique() == 1).all()


def test_single_files_serve_the_study(tmp_path):
    raws = {(k, "ab"[k % 2]): person(k) for k in range(4)}
    for key, raw in raws.items():
        run(tmp_path, {key: raw}, model=None)
    done = run(tmp_path, raws)
    assert set(done.status) == {"skipped"}
    assert "16-26 Hz" in done.attrs["answer"][0]


def test_edits_and_other_models_results_stay(tmp_path):
    raws = {(k, "ab"[k % 2]): person(k) for k in range(6)}
    fewer = dict(list(raws.items())[:4])
    methods = group(run(tmp_path, fewer), "methods.txt")
    power = next(tmp_path.glob("out/sub-0*/power.csv"))
    methods.write_bytes(edited := methods.read_bytes().replace(b"We ", b"WE "))
    power.write_text("mine")
    assert set(run(tmp_path, fewer).status) == {"skipped"}
    assert (methods.read_bytes(), power.read_text()) == (edited, "mine")

    with pytest.warns(RuntimeWarning, match="methods-edited.txt"):
        run(tmp_path, dict(list(raws.items())[:5]))
    assert methods.with_stem("methods-edited").read_bytes() == edited
    assert "5 recordings" in methods.read_text()

    before = methods.with_name("effects.csv").read_bytes()
    table = pd.DataFrame({"participant_id": [f"sub-{k}" for k in range(6)]})
    for options in (
        {"model": None},
        {"model": "age", "design": table.assign(age=[3, 1, 4, 15, 9, 2.5])},
        {"levels": ["b"]},
    ):
        other = Path(run(tmp_path, raws, **options).attrs["group"])
        assert len(json.loads((other / "result.json").read_text())["members"]) == 6
        assert methods.with_name("effects.csv").read_bytes() == before


@pytest.mark.parametrize("nuisance", ["filter", "epochs"])
def test_another_filter_or_length_of_epochs_makes_no_effect(tmp_path, nuisance):
    raws = {}
    for k in range(7):
        raws[k, "a"], other = person(k), person(k)
        if nuisance == "filter":
            raws[k, "b"] = other.filter(None, 26, method="iir")
        else:
            raws[k, "b"] = mne.make_fixed_length_epochs(other, 1, preload=True)
    done = run(tmp_path, raws, screen=False)
    found = effects(done)
    assert (found.pvalue > 0.05).all()
    power = found.loc["power_uncorrected"]
    if nuisance == "filter":
        assert power.sampling_high < -0.5
    else:
        assert abs(power.effect) < 0.1
        assert "spans lasted 20.5 s" in group(done, "methods.txt").read_text()


@pytest.mark.parametrize("in_one_file", [False, True])
def test_a_rhythm_that_moves_loses_its_harmonic_at_both_places(tmp_path, in_one_file):
    slow, fast = person(0, 0, 60, (8, 10)), person(0, 1, 60, (10, 12))
    raws, options = {(0, "a"): slow, (0, "b"): fast}, {"model": None}
    if in_one_file:
        marks = mne.Annotations([0, 60], 60, ["slow", "fast"])
        both = mne.concatenate_raws([slow.copy(), fast]).set_annotations(marks)
        raws = {(0, "a"): both}
        options["conditions"] = ["slow", "fast"]
    found = analyses(tmp_path, run(tmp_path, raws, screen=False, **options))
    for one in found:
        low, high = one.sources.bands_[2]
        assert low < 17.5
        assert high > 22.5
    first, second = (one.measures.mean() for one in found)
    for measure in ("power_difference", "harmonic_size"):
        assert first[measure] == pytest.approx(second[measure], rel=0.2)
