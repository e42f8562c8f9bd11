import mne
import numpy as np
import pandas as pd
import plain
import pytest
from plain import ALPHA, as_raw

import mne_harmoni as mh
from mne_harmoni._inputs.files import gather
from mne_harmoni._study.design import make_design
from mne_harmoni.analysis import _saving as saving

FILES = [f"study/sub-{i:02}/eeg/sub-{i:02}_task-rest_eeg.edf" for i in (1, 2, 3)]


def design(tmp_path, content, column="group", covariates=("age",)):
    (tmp_path / "d.csv").write_bytes(content)
    found = make_design(gather(FILES), tmp_path / "d.csv", column, (), covariates)
    return [(m.level.casefold(), m.covariates["age"]) for m in found.members.values()]


@pytest.mark.parametrize(
    "content",
    [
        "participant_id\tgroup\tage\nsub-01\tälter\t20.5\n"
        "sub-02\tjung\t30\nsub-03\tjung\t40\n".encode(),
        "sep=;\r\nSubject;Group;Age\r\n"
        "1;älter;20,5\r\n2;jung;30\r\n3;Jung ;40\r\n;;\r\n".encode("cp1252"),
        '"","id","group","age"\n"1","01","älter",20.5\n"2","02","jung",30\n"3","03","jung",40\n'.encode(
            "utf-8-sig"
        ),
        '"sub" "group" "age"\n"1" "01" "älter" 20.5\n'
        '"2" "02" "jung" 30\n"3" "03" "jung" 40\n'.encode(),
        "Our study\n\nfile\tgroup\tage\n".encode("utf-16")
        + "".join(
            f"sub-0{i}_task-rest_eeg.edf\t{row}\n"
            for i, row in ((3, "jung\t40"), (1, "älter\t20.5"), (2, "jung\t30"))
        ).encode("utf-16")[2:],
    ],
)
def test_tables_as_programs_save_them(tmp_path, content):
    assert design(tmp_path, content) == [("älter", 20.5), ("jung", 30), ("jung", 40)]


def test_what_has_no_match_is_named(tmp_path):
    with pytest.warns(RuntimeWarning) as said:
        design(tmp_path, b"id,group,age\n1,a,20\n2,b,30\n7,b,40\n")
    assert "sub-03_task-rest_eeg.edf" in str(said[0].message)
    assert "match no file: '7'" in str(said[1].message)
    for content, message in (
        (b"id,kind\n1,a\n", "no column 'group'"),
        (b"id,group,age\n1,a,1\n2,b,2\n3,c,3\n", "two levels"),
        (b"id,group,age\n1,a,1\n1,b,2\n", "Several rows"),
        (b"id,group,age\n1,a,1\n2,b,old\n3,b,3\n", "'old'"),
    ):
        with pytest.raises(ValueError, match=message):
            design(tmp_path, content)


def person(seed, size, seconds=30):
    rng = np.random.default_rng(seed)
    x = plain.rhythm(rng, (3, 256 * seconds), (9, 11))
    sizes = np.array([size, 0.2, 0.2])[:, None]
    return 1e-5 * ((x + sizes * plain.warp(x, 2)).real + plain.pink(rng, x.shape))


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    monkeypatch.setattr(saving, "draw_recording", lambda *args: None)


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
        covariates="age",
        n_jobs=1,
        **options,
    )
    assert differing(tmp_path / "out") == [["ch0", 0.2, 0.5]]
    page = (tmp_path / "out/group/report.html").read_text()
    assert "&lt;b&gt;ill against well, in 6 and 6 people, allowing for age" in page
    assert "<b>ill" not in page
    assert "cannot be drawn" not in page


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
