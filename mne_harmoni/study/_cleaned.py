"""Write a study's cleaned recordings, each with its model: as FIF, or as BIDS."""

from __future__ import annotations

import glob
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unicodedata import normalize

import mne
import numpy as np

from .. import datasets
from .._data.contacts import INTRACRANIAL
from .._data.objects import kind_of, rename_copy
from .._utils.checks import check_option, listing
from .._utils.errors import InputError
from .._utils.files import staged, writing_to
from .._utils.types import Array, BIDSPath, Sensors
from .._utils.version import __version__
from ..analysis._folders import tag
from ..analysis._options import flag, words
from ..sources import HarmonicSources
from ..sources._fitted import on_channels
from ._bids import entities
from ._inputs import Input
from ._units import Unit, by

_ROOTS = {"fif": Path("cleaned"), "bids": Path("derivatives", "mne-harmoni")}
_DESCRIPTION = "harmoni"
#: The entities that tell a dataset's recordings apart, in their order.
_ENTITIES = "sub", "ses", "task", "acq", "run", "proc", "rec"
_DATATYPES = {"mag": "meg", "grad": "meg"} | dict.fromkeys(INTRACRANIAL, "ieeg")


class Target(NamedTuple):
    """Where one file's cleaned copy goes."""

    form: str
    root: Path
    #: The beginning of its files' names.
    stem: str


def targets_of(
    cleaned: str | Sequence[str] | None, units: Sequence[Unit], out: Path
) -> dict[Input, list[Target]]:
    """Name the cleaned copy of each file, in the forms that were asked for."""
    people = {file: unit.person for unit in units for file in unit.files}
    targets: dict[Input, list[Target]] = {}
    # BIDS first, since it also holds the names that FIF refuses.
    for form in sorted({one.lower() for one in words("cleaned", cleaned)}):
        check_option(flag("cleaned"), form, _ROOTS)
        stems = {
            file: _bids_stem(file, person) if form == "bids" else _fif_stem(file)
            for file, person in people.items()
        }
        folded = {file: stem.casefold() for file, stem in stems.items()}
        for namesakes in by(folded, folded.get).values():
            if form == "bids" and namesakes[1:]:
                raise InputError(
                    f"{listing(file.path for file in namesakes)} would get one BIDS "
                    f"name, {stems[namesakes[0]]}. Give one of them, or write FIF."
                )
            for file in namesakes:
                mark = f"-{tag(str(file.path))}" if namesakes[1:] else ""
                stem = f"{stems[file]}{mark}_desc-{_DESCRIPTION}"
                target = Target(form, out / _ROOTS[form], stem)
                targets.setdefault(file, []).append(target)
    return targets


def _fif_stem(file: Input) -> str:
    return file.aliases[1].removesuffix("_ieeg")


def _bids_stem(file: Input, person: str | None) -> str:
    """Keep a BIDS name's entities. Any other name becomes the task."""
    labels = entities(file.path)
    if "sub" not in labels:
        labels = {"sub": (person or _fif_stem(file)).removeprefix("sub-")}
    labels.setdefault("task", _fif_stem(file))
    plain = {
        key: re.sub("[^A-Za-z0-9]", "", normalize("NFKD", text))
        for key, text in labels.items()
    }
    return "_".join(
        f"{key}-{plain[key] or tag(labels[key])}" for key in _ENTITIES if key in labels
    )


def is_written(target: Target, origin: Mapping[str, Any], overwrite: bool) -> bool:
    """Tell whether the copy is there, and refuse one that was made otherwise."""
    records = _folder(target).glob(f"**/{glob.escape(target.stem)}_sources.json")
    if overwrite or (file := next(records, None)) is None:
        return False
    record = json.loads(file.read_bytes())
    present = [name for name in record["files"] if (file.parent / name).is_file()]
    if record["origin"] != origin and any("_sources." not in name for name in present):
        raise FileExistsError(
            f"{file.parent} holds a {target.stem} of other data or settings. Use "
            "another --out, or --overwrite."
        )
    return present == record["files"]


def _folder(target: Target) -> Path:
    """Return the folder below which the copy lies."""
    labels = entities(Path(target.stem)) if target.form == "bids" else {}
    parts = (f"{key}-{labels[key]}" for key in ("sub", "ses") if key in labels)
    return target.root.joinpath(*parts)


def cleaned_copy(
    original: Sensors, prepared: Sensors, model: HarmonicSources
) -> tuple[Sensors, HarmonicSources]:
    """Clean what was analysed, and give it back its names and its other channels.

    Those are triggers, EOG and the like. Brain channels that were not analysed stay
    out, since they would keep their harmonics.
    """
    clean: Sensors = model.apply(prepared)
    is_as_named = set(clean.ch_names) <= set(original.ch_names)
    tidy = datasets.standardize_eeg(original, verbose="error")
    old_names = dict(zip(tidy.ch_names, original.ch_names, strict=True))
    tidy.rename_channels(old_names)
    if not is_as_named:
        rename_copy(clean, {name: old_names[name] for name in clean.ch_names})
        names = [old_names[name] for name in model.ch_names_]
        rows = [clean.ch_names.index(name) for name in names]
        model = on_channels(model, mne.pick_info(clean.info, rows))
    brain = mne.pick_types(
        tidy.info, True, True, seeg=True, ecog=True, dbs=True, csd=True, fnirs=True,
        exclude=(),
    )  # fmt: skip
    known = {*clean.ch_names, *(tidy.ch_names[row] for row in brain)}
    if others := [name for name in tidy.ch_names if name not in known]:
        clean.add_channels([tidy.pick(others).load_data()], force_update_info=True)
    kept = set(clean.ch_names)
    if not np.array_equal(_places(tidy), _places(original), equal_nan=True):
        # Standard positions would pass for measured ones.
        clean.set_montage(original.get_montage(), on_missing="ignore", verbose="error")
    return clean.reorder_channels([n for n in original.ch_names if n in kept]), model


def _places(inst: Sensors) -> Array:
    return np.array([channel["loc"][:3] for channel in inst.info["chs"]])


def write_cleaned(
    target: Target, clean: Sensors, model: HarmonicSources, origin: Mapping[str, Any]
) -> Path:
    """Write a copy, its model and a record of both, and return the first's path."""
    folder = _folder(target)
    datatype = _DATATYPES.get(model.info_.get_channel_types()[0], "eeg")
    folder = folder / datatype if target.form == "bids" else folder
    record = f"{target.stem}_sources.json"
    by_mne_bids = target.form == "bids" and kind_of(clean) == "raw"
    foreign = [name for name in clean.ch_names if not name.isascii()]
    if foreign and (datatype == "meg" or not by_mne_bids):
        raise InputError(
            f"FIF holds only ASCII names, and not {listing(foreign)}. Rename them."
        )
    with _moved_to(folder, record) as draft:
        if by_mne_bids:
            file = _write_bids(clean, target.stem, datatype, draft)
        else:
            file = draft / f"{target.stem}_{kind_of(clean)[:3]}.fif"
            clean.save(file, verbose="error")
        model.save(draft / f"{target.stem}_sources.h5")
        names = sorted(path.name for path in draft.iterdir())
        text = json.dumps({"origin": origin, "files": names}, indent=2)
        (draft / record).write_text(text, encoding="utf-8")
    return folder / file.name


@contextmanager
def _moved_to(folder: Path, record: str) -> Iterator[Path]:
    """Yield a place for files. Their record is there only while all of them are."""
    with writing_to(folder), staged(folder / record) as last:
        yield last.parent
        (folder / record).unlink(missing_ok=True)
        for file in set(last.parent.iterdir()) - {last}:
            file.replace(folder / file.name)


def _write_bids(raw: Sensors, stem: str, datatype: str, folder: Path) -> Path:
    """Let mne-bids write a dataset of its own, since workers would share its tables."""
    from mne_bids import get_bids_path_from_fname, write_raw_bids

    if datatype == "ieeg":  # BIDS has no head coordinates for contacts
        raw = raw.copy().set_montage(None)
    with TemporaryDirectory(dir=folder) as root:
        address: BIDSPath = get_bids_path_from_fname(f"{stem}_{datatype}", check=False)
        address.update(root=root, datatype=datatype)
        form = "FIF" if datatype == "meg" else "BrainVision"
        written = write_raw_bids(
            raw, address, format=form, allow_preload=True, verbose="error"
        ).fpath
        for file in written.parent.iterdir():
            file.replace(folder / file.name)
    return folder / written.name


def describe_derivative(out: Path) -> None:
    """Write what the BIDS derivative needs at its root, if it has any recording."""
    root = out / _ROOTS["bids"]
    if not (people := sorted(path.name for path in root.glob("sub-*"))):
        return
    description = {
        "Name": "Recordings without the harmonics of their rhythm",
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "mne-harmoni", "Version": __version__}],
    }
    if not (root / "dataset_description.json").exists():  # the user may add authors
        (root / "dataset_description.json").write_text(
            json.dumps(description, indent=2)
        )
        (root / ".bidsignore").write_text("*_sources.h5\n*_sources.json\n*_epo.fif\n")
    table = root / "participants.tsv"
    # Columns that the user has added are theirs.
    if not table.exists() or b"\t" not in table.read_bytes():
        table.write_text("\n".join(["participant_id", *people, ""]))
