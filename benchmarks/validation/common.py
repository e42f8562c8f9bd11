"""What the sections share."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import mne

import mne_harmoni as mh

OUT = Path(__file__).parents[2] / "doc" / "measured"


def template(data: Path) -> dict[str, Any]:
    """Return the paper's head: 64 electrodes, 8,196 sources, Desikan-Killiany."""
    labels = mh.datasets.template_labels(data / "atlas/fsaverage/lh.aparc.annot")
    return {
        "forward": mh.datasets.template_forward("biosemi64"),
        "labels": labels,
    }


def table(name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table that the manual includes, and print it."""
    lines = [
        ",".join(
            f'"{cell:.3f}"' if isinstance(cell, float) else f'"{cell}"' for cell in row
        )
        for row in [header, *rows]
    ]
    text = "\n".join(lines).replace('"nan"', '""') + "\n"
    (OUT / f"{name}.csv").write_text(text)
    print(text, flush=True)


def titled(name: str, corner: str, rows: dict[str, dict[str, Any]]) -> None:
    """Write a table from each row's title and its cells by column."""
    header = [corner, *next(iter(rows.values()))]
    table(name, header, [[title, *cells.values()] for title, cells in rows.items()])


def as_raw(data: Any, sfreq: float, names: Any = None) -> Any:
    """Wrap an array (n_channels, n_times)."""
    return mne.io.RawArray(data, mne.create_info(names or len(data), sfreq, "eeg"))


def eeg(path: Path) -> Any:
    """Read a recording's EEG, on the average reference."""
    raw = mh.datasets.standardize_eeg(mne.io.read_raw(path, preload=True))
    return raw.pick("eeg").set_eeg_reference()


def eegbci(data: Path, person: int, runs: Sequence[int]) -> Any:
    """Return some of a person's runs, joined and without their padded ends."""
    folder, raws = data / f"MNE-eegbci-data/files/eegmmidb/1.0.0/S{person:03}", []
    for run in runs:
        raw = eeg(folder / f"S{person:03}R{run:02}.edf").set_annotations(None)
        raws.append(
            raw.crop(0, min(raw.times[-1], 60 if run < 3 else 120), include_tmax=False)
        )
    return mne.concatenate_raws(raws)


def s003(data: Path) -> Any:
    """Return eyes-closed EEG with strong non-sinusoidal alpha."""
    return eeg(data / "MNE-eegbci-data/files/eegmmidb/1.0.0/S003/S003R02.edf")
