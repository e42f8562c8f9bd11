"""The answer for 30 real people, and for the same with their harmonics elsewhere."""

import re
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import mne_harmoni as mh

from .common import eegbci, table
from .real import mirrored

PEOPLE, EYES = range(30, 60), {1: "open", 2: "closed"}


def _row(title: str, done: pd.DataFrame) -> list:
    print(title, *done.attrs["answer"], sep="\n  ", flush=True)
    answer, folder = " ".join(done.attrs["answer"]), Path(done.attrs["group"])
    findings = pd.read_csv(folder / "findings.csv")
    own = findings.kind == "harmonic"
    apparent = re.findall(r"seem to share ([\d,]+)", answer)[0]
    return [
        title,
        findings[own].person.nunique(),
        findings[findings.kind == "partner"].person.nunique(),
        apparent,
        len(pd.read_csv(folder / "shared_edges.csv")),
    ]


def measure(data: Path) -> None:
    """Write the table."""
    with TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        root, options = Path(name), {"correction": "spatial", "report": False}

        def run(title: str, bands: dict | None = None, **more: object) -> pd.DataFrame:
            (folder := root / title).mkdir()
            for person in PEOPLE:
                for number, eyes in EYES.items():
                    raw, subject = eegbci(data, person, [number]), f"sub-{person}"
                    raw = mirrored(raw, 1.5 * bands[subject]) if bands else raw
                    raw.save(folder / f"{subject}_task-{eyes}_raw.fif")
            paths = sorted(folder.iterdir())
            return mh.run_cohort(paths, folder / "out", **options, **more)

        paired = run("paired", compare="task")
        assert (paired.status == "done").all()
        centres = paired.groupby("person")[["fmin", "fmax"]].mean().mean(axis=1)
        rows = [
            _row("As recorded", paired),
            _row("Both minutes pooled", run("pooled", pool=True)),
            _row("Mirrored", run("mirrored", centres.to_dict(), compare="task")),
        ]
    header = [
        "",
        "People with harmonics",
        "People with a partner",
        "Shared edges, uncorrected",
        "Shared edges, corrected",
    ]
    table("cohort", header, rows)
