import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import plain
import pytest
from numpy.testing import assert_allclose
from plain import ALPHA, as_raw

import mne_harmoni as mh

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_reports")]


def person(seed, size, seconds=30, band=(9, 11)):
    rng = np.random.default_rng(seed)
    x = plain.rhythm(rng, (3, 256 * seconds), band)
    sizes = np.array([size, 0.2, 0.2])[:, None]
    return 1e-5 * ((x + sizes * plain.warp(x, 2)).real + plain.pink(rng, x.shape))


def differing(out):
    regions = pd.read_csv(out / "group/compared_regions.csv")
    found = regions[(regions.pvalue <= 0.05) & (regions.measure == "harmonic_size")]
    return found[["node", "first", "second"]].round(1).values.tolist()


def test_two_groups(tmp_path):
    paths = [tmp_path / f"p{i}_raw.fif" for i in range(12)]
    for i, path in enumerate(paths):
        as_raw(person(i, 0.5 if i % 2 else 0.2)).save(path)
    rows = [f"p{i},{'<b>ill' if i % 2 else 'well'},{20 + i * 7 % 5}" for i in range(12)]
    (tmp_path / "d.csv").write_text("\n".join(["recording,group,age", *rows]))
    options = {
        "design": tmp_path / "d.csv",
        "compare": "group",
        "levels": ["well", "<b>ill"],
    }
    mh.run_cohort(
        paths,
        tmp_path / "out",
        fundamental=ALPHA,
        covariates="score(age)",
        n_jobs=1,
        **options,
    )
    assert differing(tmp_path / "out") == [["ch0", 0.2, 0.5]]
    regions = pd.read_csv(tmp_path / "out/group/compared_regions.csv")
    left = regions.query("measure == 'power_corrected' and node == 'ch0'").iloc[0]
    totals = [
        mh.read_analysis(tmp_path / "out" / p.stem).power.total.iloc[0] for p in paths
    ]
    rise = 10 * np.log10(np.mean(totals[1::2]) / np.mean(totals[::2]))
    assert abs(left.second - left["first"]) < 1.5 < 5 < rise
    page = (tmp_path / "out/group/report.html").read_text()
    assert "&lt;b&gt;ill against well, in 6 and 6 people, allowing for age" in page
    assert "<b>ill" not in page
    assert "cannot be drawn" not in page
    assert "each file was taken for one person" in page
    titles = "The_answer", "Comparison", "Sources", "Recordings"
    places = [page.index(f'href="#{title}"') for title in titles]
    assert places == sorted(places)


def test_conditions_of_one_recording_are_paired(tmp_path):
    paths = [tmp_path / f"p{i}_raw.fif" for i in range(7)]
    for i, path in enumerate(paths):
        raw = as_raw(
            np.hstack([person(i, 0.2), person(i + 50, 0.5, 20)]), first_samp=99
        )
        raw.set_annotations(mne.Annotations([0, 30], [0, 20], ["rest", "task/a"])).save(
            path
        )
    table = mh.run_cohort(
        paths,
        tmp_path / "out",
        conditions=["rest", "task/a"],
        fundamental=ALPHA,
        n_jobs=1,
    )
    assert table.duration.tolist() == pytest.approx([30, 20] * 7, abs=0.02)
    assert differing(tmp_path / "out") == [["ch0", 0.2, 0.5]]
    assert "in 7 people, paired" in (tmp_path / "out/group/report.html").read_text()


def save(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    as_raw(data).save(path)
    return path


def run(paths, out, **options):
    return mh.run_cohort(paths, out, **{"fundamental": ALPHA, "n_jobs": 1} | options)


def test_a_score_and_three_groups(tmp_path):
    sizes = np.repeat([0.1, 0.12, 0.6], 5) + np.arange(15) / 1000
    paths = [
        save(tmp_path / f"p{i}_raw.fif", person(i, s, 20)) for i, s in enumerate(sizes)
    ]
    table = {
        "file": [p.name for p in paths],
        "$age": 100 * sizes,
        "arm": [*"aaaaabbbbbccccc"],
    }
    pd.DataFrame(table).to_excel(tmp_path / "d.xlsx")
    found = {}
    for column in ("$age", "arm"):
        done = run(paths, tmp_path / "out", design=tmp_path / "d.xlsx", compare=column)
        regions = pd.read_csv(Path(done.attrs["group"], "compared_regions.csv"))
        found[column] = regions.query("measure == 'harmonic_size' and node == 'ch0'")
        page = Path(done.attrs["group"], "report.html").read_text()
        assert "cannot be drawn" not in page
    own = [mh.read_analysis(tmp_path / "out" / p.stem).signals for p in paths]
    r = np.corrcoef(sizes, [signals.harmonic_size[0] for signals in own])[0, 1]
    assert found["$age"].effect_size.item() == pytest.approx(r)
    assert found["$age"].pvalue.item() < 0.01
    arms = found["arm"].set_index(["first_level", "second_level"]).pvalue
    assert arms["a", "c"] == arms["b", "c"] == pytest.approx(3 * 2 / 252)
    assert arms["a", "b"] > 0.05


def test_runs_stages_and_copies_count_once(tmp_path):
    paths = []
    for i, name in enumerate(["01_task-a_run-1", "01_task-a_run-2", "02_task-a"]):
        data = person(i, 0.4, 20)
        for stage, added in (("clean", 0), ("filt", 0.1 * person(9, 0, 20))):
            paths.append(
                save(tmp_path / f"sub-{name}_proc-{stage}_raw.fif", data + added)
            )
    paths.append(shutil.copy(paths[-2], tmp_path / "copy_raw.fif"))
    with pytest.warns(RuntimeWarning, match="one processing stage.*run-1_proc-filt"):
        table = run(paths, tmp_path / "out")
    assert "3 recordings of 2 people" in table.attrs["answer"][0]
    a, b, c, mean = (
        plain.matrix(mh.read_networks(tmp_path / "out" / name)["cross"])
        for name in (*table.recording[:6:2], "group")
    )
    assert_allclose(mean, ((a + b) / 2 + c) / 2)

    with pytest.warns(RuntimeWarning, match="Not pooled"):
        table = run(paths[:6], tmp_path / "out", pool=True)
    assert table.recording.tolist() == ["sub-01_pooled", paths[4].stem]
    assert table.status.tolist() == ["done", "skipped"]
    together = mh.analyze(
        map(mne.io.read_raw, paths[:4:2]), ALPHA, correction="harmoni"
    )
    pooled = mh.read_networks(tmp_path / "out/sub-01_pooled")["cross"]
    assert_allclose(plain.matrix(pooled), plain.matrix(together.networks["cross"]))
    with pytest.raises(ValueError, match="two stages"):
        mh.analyze(map(mne.io.read_raw, paths[:2]), ALPHA)
    with pytest.raises(ValueError, match="whose each file is"):
        run(paths[6], tmp_path / "out", pool=True)


def test_a_paired_person_has_one_band_from_all_recordings(tmp_path):
    paths = []
    for i, band in enumerate([(8, 10), (10.5, 12.5)]):
        flat = 1e-5 * plain.pink(np.random.default_rng(i), (3, 256 * 30))
        for task, data in (("closed", person(i, 0.3, 30, band)), ("open", flat)):
            paths.append(save(tmp_path / f"sub-{i}_task-{task}_raw.fif", data))
    alone = run(paths[0], tmp_path / "out", fundamental="auto")
    for status in ("done", "skipped"):
        table = run(paths, tmp_path / "out", fundamental="auto", compare="task")
        assert set(table.status) == {status}
    assert table.recording[0] != alone.recording[0]
    assert table.groupby("person").fmin.nunique().tolist() == [1, 1]
    assert_allclose((table.fmin + table.fmax)[::2] / 2, [9, 11.5], atol=0.5)
    as_raw(person(7, 0.3)).save(paths[1], overwrite=True)
    with pytest.warns(RuntimeWarning) as said:
        run(paths, tmp_path / "out", fundamental="auto", compare="task")
    assert "this person's other files" in str(said[0].message)


@pytest.mark.parametrize(
    "partner, correction, ending",
    [
        (0.0, "spatial", "No coupling is shared"),
        (0.4, "spatial", "share a coupling that no harmonic explains"),
        (0.0, "harmoni", "no evidence of a coupling"),
    ],
)
def test_the_cohorts_answer(tmp_path, partner, correction, ending):
    """Each person is a minute of one head."""
    data = plain.mixture(partner=partner, seconds=7 * 60)[0]
    paths = [tmp_path / f"sub-{i}_raw.fif" for i in range(7)]
    for path, part in zip(paths, np.split(data, 7, axis=1), strict=True):
        as_raw(part, 100.0).save(path)
    table = run(paths, tmp_path / "out", correction=correction, report=False)
    answer = " ".join(table.attrs["answer"])
    assert ending in answer
    assert "found in 7 of 7 people" in answer
    assert "taken for one person" not in answer
    findings = pd.read_csv(tmp_path / "out/group/findings.csv")
    each = [mh.read_analysis(tmp_path / "out" / path.stem) for path in paths]
    assert findings.kind.tolist() == [k for one in each for k in one.findings.kind]
    assert table.outcome.tolist() == ["coupling" if partner else "none"] * 7
    assert table.explained_low.tolist() == [one.explained[1] for one in each]
    edges = pd.read_csv(tmp_path / "out/group/shared_edges.csv")
    assert len(edges) == mh.stats.group_significance(each).significant.sum()
    assert "cannot be drawn" not in (tmp_path / "out/group/report.html").read_text()
