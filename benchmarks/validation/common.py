"""What the sections share."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import mne_harmoni as mh

OUT = Path(__file__).parents[2] / "doc" / "measured"


def template(data: Path) -> dict[str, Any]:
    """Return the paper's head: 64 electrodes, 8,196 sources, Desikan-Killiany."""
    labels = mh.datasets.template_labels(data / "atlas/fsaverage/lh.aparc.annot")
    return {"forward": mh.datasets.template_forward("biosemi64"), "labels": labels}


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
