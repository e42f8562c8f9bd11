"""A study with a model: its effects before and after, and what a paper needs."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import plain
import pytest
from numpy.testing import assert_allclose
from plain import ALPHA, as_raw
from scipy import stats

import mne_harmoni as mh
from mne_harmoni.cli import main
from mne_harmoni.study import _report as group_page

pytestmark = pytest.mark.slow

N = 12


def recording(seed, harmonic, beta):
    """Return three channels; the first has this harmonic, and the last this beta."""
    rng = np.random.default_rng(seed)
    x = plain.rhythm(rng, (3, 4000), (9, 11), 100.0)
    data = x.real + 0.5 * plain.pink(rng, x.shape)
    data[0] += harmonic * plain.warp(x[0], 2).real
    data[2] += beta * plain.rhythm(rng, 4000, (15, 25), 100.0).real
    return 1e-5 * data


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A drug raises everyone's harmonic, and the patients' genuine beta too."""
    root, rows, truth = tmp_path_factory.mktemp("study"), [], []
    for i in range(N):
        for k, drug in enumerate(("off", "on")):
            sizes = 0.1 + 0.3 * k, (0.3 + 0.02 * i) * (1 + k * (i < 6))
            data = [recording(2 * i + k, *own) for own in (sizes, (0, sizes[1]))]
            as_raw(data[0], 100.0).save(root / f"sub-{i}_ses-{k}_raw.fif")
            rows.append(
                [
                    f"sub-{i}",
                    k,
                    "=ill" if i < 6 else "well",
                    drug,
                    0.5 + i + k * (1 + i % 3),
                ]
            )
            truth.append(
                10 * np.log10(np.sum(np.abs(np.fft.rfft(data)[..., 520:1200]) ** 2, -1))
            )  # 13-30 Hz
    table = pd.DataFrame(
        rows, columns=["participant_id", "session", "group", "drug", "age"]
    )
    table.iloc[:-1].to_csv(root / "d.csv", index=False)
    flags = "--fundamental 8 12 --band 13 30 --jobs 1 --no-report --levels well"
    flags += " --regions first=ch0 last=*2"
    paths = map(str, sorted(root.glob("*.fif")))
    places = ["--design", str(root / "d.csv"), "--out", str(root / "out")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(group_page, "_draw_means", lambda *args: None)
        assert (
            main(["run", *paths, *places, "--model", "group * drug", *flags.split()])
            == 0
        )
    return root, root / "out/group", np.array(truth)


def again(root, **options):
    options = (
        {"fundamental": ALPHA, "bands": {2: (13, 30)}, "report": False}
        | {"design": root / "d.csv"}
        | options
    )
    with pytest.warns(RuntimeWarning, match="no row in"):
        return mh.run_cohort(root.glob("*.fif"), root / "out", n_jobs=1, **options)


def test_a_harmonics_effect_goes_and_a_genuine_one_stays(study):
    _, group, truth = study
    effects = (
        pd.read_csv(group / "effects.csv")
        .set_index(["term", "region", "measure"])
        .sort_index()
    )
    change = (truth[1::2] - truth[::2])[:-1]  # (person, with or without, channel)
    first = effects.loc["drug", "first"]
    assert first.effect.power_uncorrected == pytest.approx(
        change[:, 0, 0].mean(), abs=0.5
    )
    assert first.pvalue.power_difference < 0.01
    # The harmonic is 87% of the band, so the rest magnifies its error; see the limits.
    assert abs(first.effect.power_corrected) < 0.3 * first.effect.power_uncorrected
    assert first.pvalue.coupling_corrected > 0.05
    last = effects.loc["group:drug", "last"]
    true = change[:6, 1, 2].mean() - change[6:, 1, 2].mean()
    assert last.effect.power_corrected == pytest.approx(true, abs=0.3)
    assert last.pvalue.power_corrected < 0.05
    answer = " ".join(json.loads((group / "result.json").read_text())["answer"])
    said = re.search(
        r"In first, the band's power changes by (\S+) dB", answer.split("drug: on")[1]
    )
    assert float(said[1]) == pytest.approx(first.effect.power_uncorrected, abs=0.06)


def test_the_tidy_table_gives_the_same_effects_and_has_units(study):
    _, group, _ = study
    assert (group / "measures.csv").read_bytes().startswith(b"person,condition,group,")
    table = pd.read_csv(group / "measures.csv")
    units = json.loads((group / "measures.json").read_text())
    assert set(units) == set(table)
    assert units["power_corrected"]["Units"] == "dB re 1 µV²/Hz"
    assert not table.duplicated(["person", "condition", "region"]).any()
    assert set(table.group) == {"'=ill", "well"}
    wide = table[table.region == "all"].pivot(
        index=["group", "person"], columns="drug", values="coupling_difference"
    )
    change = (wide.on - wide.off).dropna()
    theirs = stats.ttest_ind(change["'=ill"], change["well"], equal_var=False)
    ours = pd.read_csv(group / "effects.csv").query(
        "term == 'group:drug' and region == 'all' and measure == 'coupling_difference'"
    )
    assert_allclose(
        ours[["sampling_low", "sampling_high", "dof"]].iloc[0],
        [*theirs.confidence_interval(), theirs.df],
    )


def test_the_reliability_is_that_of_the_halves(study):
    root, group, _ = study
    halves = [
        mh.read_analysis(root / f"out/sub-{i}_ses-0_raw").halves for i in range(6, N)
    ]
    r = np.corrcoef(
        [[one.power_corrected[k, "ch2"] for one in halves] for k in (1, 2)]
    )[0, 1]
    row = pd.read_csv(group / "reliability.csv").query(
        "measure == 'power_corrected' and region == 'last' and condition == 'well, off'"
    )
    assert_allclose(
        row[["n_people", "r", "reliability"]].iloc[0], [6, r, 2 * r / (1 + r)]
    )


def test_the_methods_and_what_was_left_out(study):
    _, group, _ = study
    methods = (group / "methods.txt").read_text()
    for words in (
        mh.__version__,
        "stayed on sensors",
        "8-12 Hz",
        "13-30 Hz",
        "'group * drug'",
        "Winkler AM",
    ):
        assert words in methods
    assert "eLORETA" not in methods
    rows = pd.read_csv(group / "left_out.csv").set_index("reason")
    assert rows.recording["no row in the design table"] == "sub-11_ses-1_raw"
    assert set(rows.person["no recording at one of its levels"]) == {"sub-11"}


def test_figures_have_editable_text(study):
    _, group, _ = study
    assert "cannot be drawn" not in (group / "report.html").read_text()
    tree = ElementTree.parse(group / "comparison-1-the-effect-before-and-after.svg")
    assert {"=ill - well", "Effect (dB)", "without the harmonic"} <= {
        one.text for one in tree.iter()
    }


@pytest.mark.usefixtures("quick_reports")
def test_a_score_that_changes_within_people(study):
    done = again(study[0], compare="age")
    assert set(done.status) == {"skipped"}
    effects = pd.read_csv(Path(done.attrs["group"], "effects.csv"))
    own = effects.query("measure == 'power_difference'").set_index("term")
    assert own.pvalue["age"] < 0.01
    assert own.low["age (between)"] < 0 < own.high["age (between)"]


@pytest.mark.usefixtures("quick_reports")
def test_too_few_people_another_band_and_an_unknown_node(study):
    paths = sorted(study[0].glob("sub-[0-4]_*.fif"))
    options = {"fundamental": ALPHA, "compare": "ses", "n_jobs": 1, "report": False}
    wide = options | {"bands": {2: (13, 30)}}
    done = mh.run_cohort(paths, study[0] / "out", **wide)
    assert any(
        "too few people" in line and "0.062" in line for line in done.attrs["answer"]
    )
    with pytest.warns(RuntimeWarning, match="other settings"):
        assert set(mh.run_cohort(paths, study[0] / "out", **options).status) == {
            "failed"
        }
    with pytest.warns(RuntimeWarning, match="'Oz' of the region 'back' matches none"):
        mh.run_cohort(paths, study[0] / "out", regions={"back": "Oz"}, **wide)


@pytest.mark.usefixtures("quick_reports")
def test_an_omnibus_and_a_slope_by_group(study):
    root = study[0]
    table = pd.read_csv(root / "d.csv")
    table["site"] = table.participant_id.str[4:].astype(int) % 3
    table.to_csv(root / "e.csv", index=False)
    done = again(root, design=root / "e.csv", model="C(site) + group * age + snr")
    assert not done.attrs["group_error"]
    group = Path(done.attrs["group"])
    assert "cannot be drawn" not in (group / "report.html").read_text()
    effects = pd.read_csv(group / "effects.csv")
    assert set(effects[effects.term == "site"].label) == {"'1 - 0", "'2 - 0"}
    assert {"group:age", "group:age (between)", "snr"} < set(effects.term)
    nodes = pd.read_csv(group / "compared_regions.csv").query("term == 'site'")
    assert nodes.F.notna().all()
