"""Further measures in a study, against plain formulas and data without a harmonic."""

import json
import threading
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import plain
import pytest
from mne_connectivity import spectral_connectivity_epochs
from numpy.testing import assert_allclose
from plain import analytic, as_raw
from scipy import stats

import mne_harmoni as mh
from mne_harmoni.cli import main
from mne_harmoni.study._built_in import Envelopes, bursts

pytestmark = pytest.mark.usefixtures("quick_reports")
SFREQ, BAND, ALPHA = 100.0, (16, 26), (8.5, 11.5)
ERD = {"windows": {"fall": (0.5, 1.5)}, "baseline": (-1.5, -0.5)}
BUILT_IN = ["wpli", "envelope_correlation", "bursts"]


def person(seed, take=0, harmonic=0.5, beta=0.0, seconds=80):
    """Return lagged rhythms, and perhaps lagged beta, that fall after each "go"."""
    fields = np.random.default_rng(seed).standard_normal((6, 4))
    rng, count = np.random.default_rng([seed, take]), round(seconds * SFREQ)
    x, y = (plain.rhythm(rng, (2, count), b, SFREQ) for b in ((9, 11), (18, 24)))
    for pair in (x, y):
        pair[1] = 0.8 * np.exp(0.25j * np.pi) * pair[0] + 0.6 * pair[1]
        pair *= 0.75 - 0.25 * np.tanh(
            4 * np.sin(np.pi * np.arange(count) / 200 - np.pi)
        )
    waves = np.vstack([2 * (x + harmonic * plain.warp(x, 2)), beta * y]).real
    raw = as_raw(1e-5 * (fields @ waves + plain.pink(rng, (6, count))), SFREQ)
    return raw.set_annotations(mne.Annotations(np.arange(2, seconds - 2, 4), 2, "go"))


def run(folder, raws, **options):
    paths = []
    for (number, task), raw in raws.items():
        kind = "epo" if isinstance(raw, mne.BaseEpochs) else "raw"
        paths.append(folder / f"sub-{number}_task-{task}_{kind}.fif")
        if not paths[-1].exists():
            raw.save(paths[-1], fmt="double")
    usual = {"fundamental": ALPHA, "bands": {2: BAND}, "screen": False, "n_jobs": 1}
    return mh.run_cohort(paths, folder / "out", **usual | options, report=False)


def saved(folder, name):
    table = pd.read_csv(folder / "out" / name / "measures.csv").fillna({"node": ""})
    return table.set_index(["measure", "node"])


def group(done, name):
    return pd.read_csv(Path(done.attrs["group"], name))


def beta_power(raw):
    return np.mean(analytic(raw.get_data("all"), BAND, SFREQ).real ** 2, axis=1)


def others(matrix):
    return (matrix.sum(axis=1) - np.diag(matrix)) / (len(matrix) - 1)


@pytest.fixture(scope="module")
def one(tmp_path_factory):
    folder, raw = tmp_path_factory.mktemp("one"), person(0, beta=0.5, seconds=160)
    run(folder, {(0, "a"): raw}, measures=[*BUILT_IN, beta_power], events="go", **ERD)
    return raw, saved(folder, "sub-0_task-a_raw")


def plainly(raw):
    """Return the built-in measures as a script would compute them."""
    band = analytic(raw.get_data(), BAND, SFREQ)
    across = np.abs((band[:, None] * band.conj() / np.abs(band)).imag)
    r = [
        [stats.pearsonr(a, b)[0] for a, b in zip(row, np.abs(band), strict=True)]
        for row in across + np.eye(6)[..., None] * np.arange(band.shape[1])
    ]
    segments = mne.make_fixed_length_epochs(raw, 1, preload=True)
    wpli = spectral_connectivity_epochs(
        segments,
        method="wpli2_debiased",
        mode="fourier",
        fmin=16,
        fmax=26,
        faverage=True,
    ).get_data("dense")[..., 0]
    power = as_raw(np.abs(band) ** 2, SFREQ).set_annotations(raw.annotations)
    mean = mne.Epochs(power, tmin=-2, tmax=2, baseline=None).average()
    fall, before = (
        mean.copy().crop(*times).data.mean(axis=1)
        for times in ((0.5, 1.5), (-1.5, -0.5))
    )
    rates = mh.find_bursts(raw, BAND, correction=None).rates
    return {
        "wpli": others(wpli + wpli.T),
        "envelope_correlation": others(np.add(r, np.transpose(r)) / 2),
        "burst_rate": rates.rate.to_numpy(),
        "burst_duration": rates.duration.to_numpy(),
        "power_change_fall": 10 * np.log10(fall / before),
    }


def test_built_in_measures_are_the_usual_ones_and_lose_the_harmonic(one):
    raw, table = one
    recorded, true = plainly(raw), plainly(person(0, 0, 0, 0.5, 160))
    for name, values in recorded.items():
        assert_allclose(table.recorded[name], values, 0.06, 0.004, err_msg=name)
        effect, left = values - true[name], table.corrected[name] - true[name]
        if name != "burst_rate":  # a percentile leaves little effect on that
            assert abs(left @ effect) < 0.3 * (effect @ effect), name


def test_a_function_gets_the_numbers_of_harmonic_effect(one):
    raw, table = one
    effect = mh.harmonic_effect(raw, beta_power, fundamental=ALPHA)
    rows = table.loc["beta_power"].loc[raw.ch_names]
    expected = effect.recorded, effect.corrected, *effect.interval
    assert_allclose(rows[["recorded", "corrected", "low", "high"]].T, expected, 0.01)


def test_a_baseline_at_the_start_of_epochs_makes_no_effect(tmp_path):
    rng = np.random.default_rng(0)
    alpha = plain.rhythm(rng, (4, 40000), (9, 11), SFREQ).real
    raw = as_raw(1e-5 * (10 * alpha + plain.pink(rng, (4, 40000))), SFREQ)
    epochs = mne.Epochs(raw, mne.make_fixed_length_events(raw, duration=1.3), tmax=1)
    times = {"windows": {"late": (0.3, 0.6)}, "baseline": (-0.2, 0)}
    run(tmp_path, {(0, "a"): epochs.load_data()}, **times)
    change = saved(tmp_path, "sub-0_task-a_epo").loc["power_change_late"]
    assert change[["recorded", "corrected"]].mean().abs().max() < 0.3


def test_bursts_do_not_depend_on_epochs_or_the_sampling_rate():
    envelope = np.abs(plain.rhythm(np.random.default_rng(0), 10**6, BAND, 500.0))

    def cut(step, seconds):
        spans = envelope[::step].reshape(-1, seconds * 500 // step)
        gaps = np.pad(spans, [(0, 0), (0, 1)], constant_values=np.nan)
        return Envelopes({"a": gaps.ravel()}, 500 / step)

    whole, *changed = bursts([cut(1, 2000), cut(5, 2000), cut(1, 1)])
    for table in changed:
        assert_allclose(table, whole, 0.02)


@pytest.mark.slow
def test_conditions_share_the_threshold_and_functions_see_only_their_own(tmp_path):
    quiet, loud = person(1, 0, beta=0.5), person(1, 1, beta=2.0)
    raw = as_raw(np.hstack([quiet.get_data(), loud.get_data()]), SFREQ)
    marks = [0, 80, 20, 50, 100], [80, 80, 10, 0, 0], ["a", "b", "BAD_x", "cue", "cue"]
    raw.set_annotations(mne.Annotations(*marks))

    def seen(part):
        cues = part.annotations.onset[part.annotations.description == "cue"]
        return {
            "seconds": part.times[-1],
            "cue": cues.item(),
            "power": beta_power(part),
        }

    run(tmp_path, {(1, "x"): raw}, conditions=["a", "b"], measures=["bursts", seen])
    a, b = (saved(tmp_path, f"sub-1_task-x_raw_cond-{c}").recorded for c in "ab")
    assert b.burst_rate.mean() > 2 * a.burst_rate.mean()
    assert_allclose([a.seen_seconds.item(), b.seen_seconds.item()], [70, 80], atol=0.02)
    assert_allclose([a.seen_cue.item(), b.seen_cue.item()], [40, 20])
    assert_allclose(b.seen_power, beta_power(loud), 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("differs", ["harmonic", "beta"])
def test_a_study_tells_the_harmonics_effect_from_a_genuine_one(tmp_path, differs):
    raws = {
        (k, task): person(
            k, take, **{differs: 1.5 * take if differs == "beta" else 0.5 * take}
        )
        for k in range(8)
        for take, task in enumerate("ab")
    }
    options = {"events": "go", "model": "task", "n_jobs": 2, **ERD}
    options["regions"] = {"front": ["ch0", "ch1"]}
    own = {"tiny": lambda raw: 1e-16 * beta_power(raw).mean()}
    done = run(tmp_path, raws, measures={n: n for n in BUILT_IN} | own, **options)
    rows = (
        group(done, "effects.csv").set_index(["term", "region", "measure"]).sort_index()
    )
    effects = rows.loc["task", "all"]
    names = ["burst_rate", "tiny"]
    names += ["wpli", "envelope_correlation", "power_change_fall"] * (differs != "beta")
    for name in names:
        assert effects.pvalue[f"{name}_uncorrected"] < 0.05, name
        assert (effects.pvalue[f"{name}_corrected"] < 0.05) == (differs == "beta"), name
        # The harmonic is 95% of the band here, which saturates counts and decibels.
        if differs == "harmonic" and name not in ("burst_rate", "power_change_fall"):
            sizes = effects.effect[[f"{name}_corrected", f"{name}_uncorrected"]]
            assert abs(sizes.iloc[0] / sizes.iloc[1]) < 0.3, name
    tidy = group(done, "measures.csv").set_index(["kind", "region", "person", "task"])
    change = tidy.wpli_corrected["region"]["front"].unstack().diff(axis=1).b
    assert rows.effect["task", "front", "wpli_corrected"] == pytest.approx(
        change.mean()
    )
    falls = tidy.power_change_fall_uncorrected["all"]["all"].unstack().b
    mean = rows.loc["from baseline", "all", "power_change_fall_uncorrected"]
    mean = mean.set_index("label").loc["b", ["low", "high"]]
    assert_allclose(
        mean.astype(float), stats.ttest_1samp(falls, 0).confidence_interval()
    )
    assert tidy.tiny_corrected["node"].isna().all()
    answer = " ".join(done.attrs["answer"])
    assert "b: In front, the event-related power in 'fall' changes by -" in answer
    assert "In front, the wPLI changes by" in answer
    assert f"'tiny' changes by {effects.effect.tiny_uncorrected:+.2e}" in answer
    assert "debiased" in Path(done.attrs["group"], "methods.txt").read_text()
    described = json.loads(Path(done.attrs["group"], "measures.json").read_text())
    assert described["power_change_fall_corrected"]["Units"] == "dB"


@pytest.mark.slow
def test_measures_join_finished_results_and_a_changed_function_counts(tmp_path):
    raws = {(k, "a"): person(k, seconds=40) for k in range(2)}
    run(tmp_path, raws)
    first = run(tmp_path, raws, measures={"own": beta_power, "wpli": "wpli"})
    assert set(first.status) == {"skipped"}
    assert Path(first.attrs["group"]).name == "group"
    file = tmp_path / "out/sub-0_task-a_raw/measures.csv"
    file.write_text("my notes")
    with pytest.MonkeyPatch.context() as patch:  # a saved built-in is not taken again
        patch.setattr("mne_harmoni.study._built_in._usable", None)
        twice = {"own": lambda raw: 2 * beta_power(raw), "wpli": "wpli"}
        second = run(tmp_path, raws, measures=twice)
    before, after = (group(done, "measures.csv") for done in (first, second))
    assert_allclose(after.own_corrected, 2 * before.own_corrected)
    assert_allclose(after.wpli_corrected, before.wpli_corrected)
    assert file.with_stem("measures-edited").read_text() == "my notes"
    assert mh.read_analysis(file.parent).outcome == "none"


def lagging(raw):
    epochs = mne.make_fixed_length_epochs(raw, 1, preload=True)
    return spectral_connectivity_epochs(epochs, method="imcoh", fmin=16, fmax=26)


@pytest.mark.slow
def test_what_a_function_returns_is_read_by_node_or_refused(tmp_path, capsys):
    raw = person(0, seconds=40)
    raw.info["bads"] = ["ch2"]
    good = [name for name in raw.ch_names if name != "ch2"]

    def coherence(raw):
        epochs = mne.make_fixed_length_epochs(raw, 1, preload=True)
        return spectral_connectivity_epochs(epochs, method="coh", fmin=16, fmax=26)

    measures = {
        "array": beta_power,
        "turned": lambda raw: pd.Series(beta_power(raw), raw.ch_names)[::-1],
        "table": lambda raw: pd.DataFrame({"x": beta_power(raw)}, raw.ch_names),
        "spectrum": lambda raw: raw.compute_psd(fmin=16, fmax=26),
        "network": coherence,
        "signed": lagging,
        "samples": lambda raw: raw.get_data(),
        "broken": lambda raw: 1 / 0,
        "gap": lambda raw: beta_power(raw) * [1, 1, np.nan, 1, 1],
    }
    with pytest.warns(RuntimeWarning) as caught:
        done = run(tmp_path, {(0, "a"): raw}, measures=measures, verbose=True)
    assert done.status.item() == "done"
    assert len(caught) == 3
    assert "no finite number in 'ch3'" in capsys.readouterr().out
    for cause in ("have a direction", "shape (5, 4000)", "ZeroDivisionError"):
        assert cause in done.message.item()
    rows = saved(tmp_path, "sub-0_task-a_raw").recorded
    for name in ("array", "turned", "table_x"):
        assert_allclose(rows[name][good], beta_power(raw.copy().pick(good)))
    density = raw.compute_psd(fmin=16, fmax=26).get_data().mean(axis=1)
    assert_allclose(rows.spectrum[good], density)
    lower = coherence(raw.copy().pick(good)).get_data("dense").mean(axis=2)
    assert_allclose(rows.network[good], others(lower + lower.T))


@pytest.mark.slow
def test_epochs_on_a_cluster(tmp_path):
    from distributed import Client

    raw = person(0, beta=0.5)
    epochs = mne.Epochs(raw, tmin=-1.9, tmax=1.9, baseline=None, preload=True)
    size = lambda inst: np.diff(inst.get_data("all")).var(axis=(0, 2))  # noqa: E731
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        run(tmp_path, {(0, "a"): epochs}, measures={"size": size}, client=client, **ERD)
    rows = saved(tmp_path, "sub-0_task-a_epo").recorded
    assert_allclose(rows["size"], size(epochs))
    assert_allclose(rows.power_change_fall, plainly(raw)["power_change_fall"], atol=0.1)


def test_a_function_that_cannot_travel_is_named_as_the_cause(tmp_path):
    raws, lock = {(k, "a"): person(k, seconds=20) for k in range(2)}, threading.Lock()
    with pytest.warns(RuntimeWarning, match="cannot be sent to a worker"):
        run(tmp_path, raws, measures=lambda raw: lock.locked(), n_jobs=2)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"measures": "pli"}, "the names wpli, envelope_correlation"),
        ({"measures": {"power": beta_power}}, "name 'power' for another"),
        ({"measures": [lambda x: 1, lambda x: 2]}, "name 'lambda' for another"),
        ({"measures": "power_change"}, "needs named windows and a baseline"),
        ({"windows": {"a": (1, 0)}, "baseline": (-1, 0)}, "window 'a' must be"),
        ({"cleaned": "edf"}, "cleaned must be one of"),
        ({"cleaned": "fif", "correction": "strict"}, "spatial correction leaves"),
    ],
)
def test_wrong_arguments_are_refused_at_once(tmp_path, options, cause):
    with pytest.raises(ValueError, match=cause):
        mh.run_cohort([tmp_path / "a_raw.fif"], tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_command_takes_names_windows_and_the_peaks_channels(tmp_path):
    raw = person(0, beta=0.5)
    slow = plain.rhythm(np.random.default_rng(0), (4, 8000), (7, 8), SFREQ).real
    raw[:4] = raw.get_data()[:4] + 6e-5 * slow
    raw.rename_channels({"ch4": "C3..", "ch5": "C4.."}).save(
        file := tmp_path / "a_raw.fif"
    )
    words = f"run {file} --out {tmp_path / 'out'} --jobs 1 --no-report --no-screen"
    words += " --measures wpli --baseline -1.5 -0.5 --conditions go --peak-in C3.. c4"
    assert main([*words.split(), "--windows", "fall=0.5,1.5", "early=-0.4,0"]) == 0
    networks = mh.read_networks(tmp_path / "out/a_raw_cond-go")
    assert np.mean(networks["cross"].attrs["fundamental"]) == pytest.approx(10, abs=0.5)
    rows = saved(tmp_path, "a_raw_cond-go").recorded
    assert rows.power_change_fall.mean() < -1.5
    assert main([*words.split(), "--windows", "late=70,71"]) == 1
    assert np.mean(mh.find_fundamental(raw)) < 8.5
    with pytest.raises(ValueError, match="peak is sought in 'C5'"):
        mh.analyze(raw, ["C3", "C5"], screen=False)
