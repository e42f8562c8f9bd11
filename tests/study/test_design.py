from functools import partial

import numpy as np
import pandas as pd
import pytest

from mne_harmoni.stats import linear_model
from mne_harmoni.study._design import make_design
from mne_harmoni.study._inputs import gather
from mne_harmoni.study._tables import numbers_in
from mne_harmoni.study._units import units_of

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


@pytest.mark.parametrize("numbers", ['""', '"X"', "#", "Nr", "Unnamed: 0"])
def test_row_numbers_are_no_subjects(tmp_path, numbers):
    rows = "1,sub-03,c,3\n2,sub-01,a,1\n3,sub-02,a,2\n"
    for title in ("Participant.ID", "Name"):
        content = f"{numbers},{title},group,age\n{rows}".encode()
        assert design(tmp_path, content) == [("a", 1), ("a", 2), ("c", 3)]
    with pytest.raises(ValueError, match="Row numbers are never"):
        design(tmp_path, f"{numbers},group,age\n1,c,3\n2,a,1\n3,a,2\n".encode())


def test_a_workbook_is_read_from_the_sheet_that_has_the_column(tmp_path):
    table = {"Subject": [3, 1, 2], "Group": [*"baa"], "Age": [987, 1.125, 30.5]}
    with pd.ExcelWriter(path := tmp_path / "d.xlsx") as book:
        pd.DataFrame({"about": ["our study"]}).to_excel(book, sheet_name="Notes")
        pd.DataFrame(table).to_excel(book, sheet_name="People", startrow=2)
    assert design(tmp_path, path.read_bytes()) == [
        ("a", 1.125),
        ("a", 30.5),
        ("b", 987),
    ]
    with pytest.raises(ValueError, match="no workbook that can be read"):
        design(tmp_path, path.read_bytes()[:500])


@pytest.mark.parametrize(
    "text, numbers",
    [
        ("1.250 2.125 3", [1.25, 2.125, 3]),
        ("1.250 980 2.5", [1.25, 980, 2.5]),
        ("1,250 2,5", [1.25, 2.5]),
        ("0,250 \u22120,125", [0.25, -0.125]),
        ("1,250 2,125", None),
        ("-1,250 3", None),
        ("1.250 980", None),
        ("1.250 2,5", None),
        ("1,250 2.5", None),
        ("1.250,5 3", None),
    ],
)
def test_separators(text, numbers):
    if numbers:
        assert numbers_in("x", text.split()) == numbers
    else:
        with pytest.raises(ValueError, match="thousands"):
            numbers_in("x", text.split())


def test_a_table_may_only_name_the_people(tmp_path):
    names = [f"{who}_task-{task}.edf" for who in "xy" for task in "ab"]
    rows = [f"{name};{name[0].upper()}" for name in names]
    (tmp_path / "d.csv").write_text("\n".join(["File Name;Subject", *rows]))
    inputs = gather(names)
    for column, stems in (
        (None, ["X_pooled", "Y_pooled"]),
        ("task", [n[:-4] for n in names]),
    ):
        found = make_design(inputs, tmp_path / "d.csv", column, (), ())
        assert list(found.people.values()) == [*"XXYY"]
        assert [unit.stem for unit in units_of(inputs, found, True)] == stems


@pytest.fixture
def arms(tmp_path):
    rows = "".join(f"{i},{i // 2},{'ab'[i % 2]}\n" for i in range(6))
    (tmp_path / "d.csv").write_text("id,Arm,group\n" + rows)
    return partial(
        make_design, gather([f"sub-{i}.edf" for i in range(6)]), tmp_path / "d.csv"
    )


@pytest.mark.parametrize(
    "question, as_groups",
    [
        (("arm", (), ()), "levels"),
        ((None, (), (), "group + arm"), r"C\(arm\)"),
        (("group", (), ["arm"]), r"C\(arm\)"),
    ],
)
def test_a_few_whole_numbers_are_refused(arms, question, as_groups):
    with pytest.raises(ValueError, match=rf"'0', '1', '2'.*{as_groups}.*score\(arm\)"):
        arms(*question)


def test_a_few_whole_numbers_are_what_they_are_said_to_be(arms):
    numbers = [0, 0, 1, 1, 2, 2]
    for plan in arms("score(Arm)", (), ()), arms(None, (), (), "group * score(`Arm`)"):
        assert [member.values["Arm"] for member in plan.members.values()] == numbers
        assert ("Arm",) in plan.terms
        assert "Arm" not in plan.levels
    plan = arms("group", (), ["score(Arm)"])
    assert plan.covariates == ("arm",)
    assert [member.covariates["arm"] for member in plan.members.values()] == numbers
    assert arms("arm", [*"201"], ()).levels == {"arm": ("2", "0", "1")}
    assert arms(None, (), (), "C(arm)").levels == {"arm": ("0", "1", "2")}
    with pytest.raises(ValueError, match="must hold numbers"):
        arms("score(group)", (), ())


def test_one_label_in_two_datasets_needs_a_table_of_paths(tmp_path):
    names = [f"{dataset}/sub-01/sub-01_eeg.edf" for dataset in ("ill", "well")]
    for dataset in ("ill", "well"):
        (tmp_path / dataset).mkdir()
        (tmp_path / dataset / "dataset_description.json").touch()
    inputs, table = gather([tmp_path / name for name in names]), tmp_path / "d.csv"
    with pytest.raises(ValueError, match="'sub-01' is in several datasets"):
        make_design(inputs, None, None, (), ())
    for unclear in (
        "participant_id,age\nsub-01,20",
        "file,participant_id\nsub-01_eeg.edf,sub-01",
        f"path,age\n{names[0]},20\n{names[1]},30",
    ):
        table.write_text(unclear)
        with pytest.raises(ValueError, match="several datasets.*path.*participant_id"):
            make_design(inputs, table, None, (), ())
    for people, n_analyses in (["sub-01", "sub-01"], 1), (["ann", "bo"], 2):
        rows = map(",".join, zip(names, people, strict=True))
        table.write_text("\n".join(["path,participant_id", *rows]))
        plan = make_design(inputs, table, None, (), ())
        assert list(plan.people.values()) == people
        assert len(units_of(inputs, plan, True)) == n_analyses


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("level", ["älter", "ø", "contrôle \u2013 œil"])
def test_accents_in_each_encoding(tmp_path, encoding, level):
    text = f"id,group,age\n1,{level},20\n2,b,30\n3,b,40\n"
    assert design(tmp_path, text.encode(encoding)) == [
        (level, 20),
        ("b", 30),
        ("b", 40),
    ]
    with pytest.raises(ValueError, match="Save it as UTF-8"):
        design(tmp_path, text.encode("utf-16-le"))


def bids(tmp_path):
    """Four people with two sessions, whose tables disagree on the age."""
    (tmp_path / "dataset_description.json").touch()
    rows = [f"sub-{i}\t{'ill' if i < 2 else 'well'}\t{20 + i}" for i in range(4)]
    (tmp_path / "participants.tsv").write_text(
        "\n".join(["participant_id\tgroup\tage", *rows])
    )
    for i in range(4):
        (folder := tmp_path / f"sub-{i}").mkdir()
        text = f"session_id\tdrug\tage\nses-1\toff\tn/a\nses-2\ton\t{30 + i}\n"
        (folder / f"sub-{i}_sessions.tsv").write_text(text)
    return gather(
        [
            tmp_path / f"sub-{i}/ses-{k}/eeg/sub-{i}_ses-{k}_eeg.edf"
            for i in range(4)
            for k in (1, 2)
        ]
    )


def test_a_model_takes_its_columns_from_the_datasets_tables(tmp_path):
    inputs, model = bids(tmp_path), "group * drug + age"
    for table in (None, tmp_path / "participants.tsv"):
        found = make_design(inputs, table, None, ["well"], (), model)
        assert found.levels == {"group": ("well", "ill"), "drug": ("off", "on")}
        assert [m.values["age"] for m in found.members.values()][:4] == [20, 30, 21, 31]
        assert found.members[inputs[1]].level == "ill, on"
    (tmp_path / "d.csv").write_text("id,age\n0,50\n1,51\n2,52.5\n3,53\n")
    found = make_design(inputs, tmp_path / "d.csv", None, (), (), model)
    assert [m.values["age"] for m in found.members.values()][:4] == [50, 50, 51, 51]
    for column, levels, formula, message in (
        ("group", (), model, "not both"),
        (None, ["sick"], model, "No factor of the model has the levels 'sick'"),
        (None, (), "group * sex", "no column 'sex'"),
    ):
        with pytest.raises(ValueError, match=message):
            make_design(inputs, None, column, levels, (), formula)


def test_pooling_keeps_a_persons_doses_apart(tmp_path):
    inputs = bids(tmp_path)
    units = units_of(inputs, make_design(inputs, None, "age", (), ()), True)
    assert [len(unit.runs) for unit in units] == [1] * 8


TASKS = [f"sub-{i}_task-{task}.edf" for i in range(1, 5) for task in "ab"]


def people_by(**columns):
    table = pd.DataFrame({"file": TASKS, "eyes": ["open", "shut"] * 4} | columns)
    return list(make_design(gather(TASKS), table, "eyes", (), ()).people.values())


def test_a_column_that_disagrees_with_the_names():
    assert people_by(ID=range(8)) == [name[:5] for name in TASKS]
    assert people_by(id=[*"wwxxyyzz"]) == [*"wwxxyyzz"]
    for columns in (
        {"id": [*"xxyyxxyy"]},
        {"id": [*"xyxyxyxy"]},
        {"subject": range(8)},
        {"Person ID": range(8)},
    ):
        with pytest.raises(ValueError, match="disagree.*call it participant_id"):
            people_by(**columns)
    for people in "stuvwxyz", "xxxxyyzz":
        assert people_by(participant_id=[*people], id=range(8)) == [*people]
    assert people_by(subject=[*"xxxxyyzz"]) == [*"xxxxyyzz"]


def test_an_id_cannot_number_one_label_in_two_folders():
    paths = [f"{folder}/sub-{i}.edf" for folder in "ab" for i in (1, 2)]
    table = pd.DataFrame({"path": paths, "id": range(4), "x": [*"aabb"]})
    with pytest.raises(ValueError, match="disagree"):
        make_design(gather(paths), table, "x", (), ())
    plan = make_design(gather(paths), table.assign(subject=[*"wxyz"]), "x", (), ())
    assert list(plan.people.values()) == [*"wxyz"]


def test_an_id_that_numbers_rows_gives_way_to_names(tmp_path):
    content = b"id,name,group,age\n1,sub-03,c,3\n2,sub-01,a,1\n3,sub-02,a,2\n"
    (tmp_path / "d.csv").write_bytes(content)
    plan = make_design(gather(FILES), tmp_path / "d.csv", "group", (), ())
    assert [member.level for member in plan.members.values()] == [*"aac"]
    assert list(plan.people.values()) == ["sub-01", "sub-02", "sub-03"]


@pytest.mark.parametrize(
    "levels", [("5", "10"), ("-1", "1"), ("2.5", "10"), ("well", "Worse")]
)
def test_levels_come_in_the_order_of_linear_model(levels):
    table = pd.DataFrame({"file": TASKS, "dose": levels[::-1] * 4})
    plan = make_design(gather(TASKS), table, None, (), (), "C(dose)")
    assert plan.levels == {"dose": levels}
    found = linear_model(np.arange(8) ** 2, table, "C(dose)")["dose"]
    assert found.labels == [" - ".join(levels[::-1])]


@pytest.mark.parametrize("index", ["Participant ID", None])
def test_a_data_frame_is_read_as_its_file_is(tmp_path, index):
    inputs = gather([f"sub-{i}.edf" for i in range(6)])
    table = pd.DataFrame(
        {"Group": [*"ababa", None], "age": [30, 41.5, 28, 1.25, np.nan, 7]},
        pd.Index([f"sub-{i}" for i in (5, 3, 1, 0, 2, 4)], name=index),
    )
    table.to_csv(tmp_path / "d.csv")
    with pytest.warns(RuntimeWarning, match="for lack of"):
        plans = [
            make_design(inputs, own, None, (), (), "Group + age")
            for own in (tmp_path / "d.csv", table, table.convert_dtypes())
        ]
    assert plans[0] == plans[1] == plans[2]
    assert [m.values["age"] for m in plans[1].members.values()] == [1.25, 28, 41.5, 30]


def test_a_data_frame_keeps_its_categories_and_its_floats():
    doses = pd.Categorical([20, 5, 10, 5, 10, 20, 5, 10], [20, 10, 5, 1])
    table = pd.DataFrame({"file": TASKS, "dose": doses, "x": [1.125, 980] * 4})
    plan = make_design(gather(TASKS), table.astype({"x": "f4"}), "dose", (), ["x"])
    assert plan.levels == {"dose": ("20", "10", "5")}
    assert [m.covariates["x"] for m in plan.members.values()] == [1.125, 980] * 4
    with pytest.raises(ValueError, match="no column 'sex'"):
        make_design(gather(TASKS), table, "sex", (), ())


def test_mnes_endings_are_no_part_of_a_label():
    inputs = gather(["sub-01-epo.fif", "sub-02_task-a-raw.fif", "sub-HC-3-epo.fif"])
    people = make_design(inputs, None, None, [], []).people
    assert list(people.values()) == ["sub-01", "sub-02", "sub-HC-3"]
    inputs = gather([f"sub-{k}_task-{t}-epo.fif" for k in "12" for t in "ab"])
    assert make_design(inputs, None, "task", [], []).levels == {"task": ("a", "b")}


def test_labels_that_run_into_a_task_need_a_table():
    names = [f"sub-0{k}-{task}-epo.fif" for k in "12" for task in ("rest", "move")]
    with pytest.raises(ValueError, match="may be one person or two"):
        make_design(gather(names), None, None, [], [])
    table = pd.DataFrame({"recording": names, "participant_id": list("aabb")})
    assert set(make_design(gather(names), table, None, [], []).people.values()) == {
        *"ab"
    }


def nested(tmp_path, folder, described=True, outer_has=False):
    """Two datasets inside another, each with two people and a table of its own."""
    (tmp_path / "dataset_description.json").write_text("{}")
    files = []
    for site in "ab":
        (root := tmp_path / folder / site).mkdir(parents=True)
        if described:
            (root / "dataset_description.json").write_text("{}")
        rows = f"participant_id\tgroup\nsub-1\t{site}x\nsub-2\t{site}y\n"
        (root / "participants.tsv").write_text(rows)
        files += [root / f"sub-{k}/eeg/sub-{k}_task-a_eeg.edf" for k in (1, 2)]
    for k in (1, 2) * outer_has:
        (tmp_path / f"sub-{k}").mkdir()
    return gather(files)


@pytest.mark.parametrize("described", [True, False])
@pytest.mark.parametrize("folder", ["sourcedata", "derivatives"])
def test_datasets_inside_another(tmp_path, folder, described):
    inputs = nested(tmp_path, folder, described)
    with pytest.raises(ValueError, match="in several datasets"):
        make_design(inputs, None, None, (), ())
    plan = make_design(inputs[2:], None, "group", (), ())
    assert [member.level for member in plan.members.values()] == ["bx", "by"]


def test_derivatives_are_of_the_people_above(tmp_path):
    inputs = nested(tmp_path, "derivatives", outer_has=True)
    assert len(set(make_design(inputs, None, None, (), ()).people.values())) == 2


def test_decimal_commas_between_commas_are_not_taken_for_row_names(tmp_path):
    with pytest.raises(ValueError, match="more cells than its header"):
        design(tmp_path, b"id,group,age\n1,a,20,5\n2,b,30,5\n3,b,40,5\n")


def test_the_padding_of_a_fixed_width_export_makes_no_level(tmp_path):
    found = design(tmp_path, b"id,group,age\n1,a,20\n2,b\0,30\n3,b,40\n")
    assert found == [("a", 20), ("b", 30), ("b", 40)]
