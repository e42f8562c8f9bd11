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
from ..analysis._options import as_names, flag
from ..sources import HarmonicSources
from ..sources._fitted import on_channels
from ._bids import entities
from ._inputs import Input
from ._units import Unit, by

#: The folder of each format, within the study's output folder.
_ROOTS = {"fif": Path("cleaned"), "bids": Path("derivatives", "mne-harmoni")}
_DESCRIPTION = "harmoni"
#: The entities that tell a dataset's recordings apart, in their order.
_ENTITIES = "sub", "ses", "task", "acq", "run", "proc", "rec"
#: The BIDS datatype of each channel type that is not "eeg".
_DATATYPES = {"mag": "meg", "grad": "meg"} | dict.fromkeys(INTRACRANIAL, "ieeg")


class Target(NamedTuple):
    """Where one file's cleaned copy goes."""

    #: "fif" or "bids".
    form: str
    #: The folder that holds all copies in this format.
    root: Path
    #: The beginning of the names of the copy, its model and its record.
    stem: str


def targets_of(
    cleaned: str | Sequence[str] | None, units: Sequence[Unit], out: Path
) -> dict[Input, list[Target]]:
    """Return where each file's cleaned copies go, in the formats of ``cleaned``.

    FIF copies whose names differ at most in case get a hash of their source's path. In
    BIDS, such a clash is an error.
    """
    people = {file: unit.person for unit in units for file in unit.files}
    targets: dict[Input, list[Target]] = {}
    # Sorted, so BIDS is written first: it can hold channel names that FIF refuses.
    for form in sorted({word.lower() for word in as_names("cleaned", cleaned)}):
        check_option(flag("cleaned"), form, _ROOTS)
        stems = {
            file: _bids_stem(file, person) if form == "bids" else _fif_stem(file)
            for file, person in people.items()
        }
        folded = {file: stem.casefold() for file, stem in stems.items()}
        for namesakes in by(folded, folded.get).values():
            is_ambiguous = len(namesakes) > 1
            if form == "bids" and is_ambiguous:
                raise InputError(
                    f"{listing(file.path for file in namesakes)} would get one BIDS "
                    f"name, {stems[namesakes[0]]}. Give one of them, or write FIF."
                )
            for file in namesakes:
                mark = f"-{tag(str(file.path))}" if is_ambiguous else ""
                stem = f"{stems[file]}{mark}_desc-{_DESCRIPTION}"
                target = Target(form, out / _ROOTS[form], stem)
                targets.setdefault(file, []).append(target)
    return targets


def _fif_stem(file: Input) -> str:
    """Return a file's name without its ending and without a suffix such as ``_eeg``."""
    return file.aliases[1].removesuffix("_ieeg")


def _bids_stem(file: Input, person: str | None) -> str:
    """Return the BIDS entities of a file's cleaned copy, such as ``sub-01_task-rest``.

    A BIDS name keeps its entities. Any other name becomes the task, and also the
    subject if the person is not known. A label without any letter or digit is replaced
    by its hash.
    """
    labels = entities(file.path)
    if "sub" not in labels:
        labels = {"sub": (person or _fif_stem(file)).removeprefix("sub-")}
    labels.setdefault("task", _fif_stem(file))
    alphanumeric = {
        key: re.sub("[^A-Za-z0-9]", "", normalize("NFKD", text))
        for key, text in labels.items()
    }
    return "_".join(
        f"{key}-{alphanumeric[key] or tag(labels[key])}"
        for key in _ENTITIES
        if key in labels
    )


def is_written(target: Target, origin: Mapping[str, Any], overwrite: bool) -> bool:
    """Tell whether all files of a cleaned copy exist and are to be kept.

    Without ``overwrite``, a copy made from other data or settings than ``origin``
    raises FileExistsError.
    """
    records = _folder(target).glob(f"**/{glob.escape(target.stem)}_sources.json")
    file = None if overwrite else next(records, None)
    if file is None:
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
    """Return the format's root for a FIF copy, or the subject's or session's folder."""
    labels = entities(Path(target.stem)) if target.form == "bids" else {}
    subfolders = (f"{key}-{labels[key]}" for key in ("sub", "ses") if key in labels)
    return target.root.joinpath(*subfolders)


def cleaned_copy(
    original: Sensors, prepared: Sensors, model: HarmonicSources
) -> tuple[Sensors, HarmonicSources]:
    """Return the cleaned recording and its model, with the file's channel names.

    ``original`` is the file as it was read, and ``prepared`` the data as they were
    analysed. The copy gets back the original's positions, and its triggers, EOG and the
    like. Brain channels that were not analysed stay out, since they would keep their
    harmonics.
    """
    clean: Sensors = model.apply(prepared)
    has_original_names = set(clean.ch_names) <= set(original.ch_names)
    # Standardising the original again tells which standard name each channel got.
    standardised = datasets.standardize_eeg(original, verbose="error")
    old_names = dict(zip(standardised.ch_names, original.ch_names, strict=True))
    standardised.rename_channels(old_names)
    if not has_original_names:
        rename_copy(clean, {name: old_names[name] for name in clean.ch_names})
        names = [old_names[name] for name in model.ch_names_]
        rows = [clean.ch_names.index(name) for name in names]
        model = on_channels(model, mne.pick_info(clean.info, rows))
    brain_rows = mne.pick_types(
        standardised.info, meg=True, eeg=True, seeg=True, ecog=True, dbs=True, csd=True,
        fnirs=True, exclude=(),
    )  # fmt: skip
    known = {*clean.ch_names, *(standardised.ch_names[row] for row in brain_rows)}
    auxiliary = [name for name in standardised.ch_names if name not in known]
    if auxiliary:
        clean.add_channels(
            [standardised.pick(auxiliary).load_data()], force_update_info=True
        )
    kept = set(clean.ch_names)
    if not np.array_equal(_places(standardised), _places(original), equal_nan=True):
        # Standard positions would pass for measured ones.
        clean.set_montage(original.get_montage(), on_missing="ignore", verbose="error")
    return clean.reorder_channels(
        [name for name in original.ch_names if name in kept]
    ), model


def _places(inst: Sensors) -> Array:
    """Return the channels' positions in metres, shape (n_channels, 3)."""
    return np.array([channel["loc"][:3] for channel in inst.info["chs"]])


def write_cleaned(
    target: Target, clean: Sensors, model: HarmonicSources, origin: Mapping[str, Any]
) -> Path:
    """Write a cleaned copy, its model and a record of both; return the copy's path."""
    folder = _folder(target)
    datatype = _DATATYPES.get(model.info_.get_channel_types()[0], "eeg")
    if target.form == "bids":
        folder = folder / datatype
    record_name = f"{target.stem}_sources.json"
    by_mne_bids = target.form == "bids" and kind_of(clean) == "raw"
    non_ascii = [name for name in clean.ch_names if not name.isascii()]
    if non_ascii and (datatype == "meg" or not by_mne_bids):
        raise InputError(
            f"FIF holds only ASCII names, and not {listing(non_ascii)}. Rename them."
        )
    with _moved_to(folder, record_name) as draft:
        if by_mne_bids:
            file = _write_bids(clean, target.stem, datatype, draft)
        else:
            file = draft / f"{target.stem}_{kind_of(clean)[:3]}.fif"
            clean.save(file, verbose="error")
        model.save(draft / f"{target.stem}_sources.h5")
        names = sorted(path.name for path in draft.iterdir())
        text = json.dumps({"origin": origin, "files": names}, indent=2)
        (draft / record_name).write_text(text, encoding="utf-8")
    return folder / file.name


@contextmanager
def _moved_to(folder: Path, record_name: str) -> Iterator[Path]:
    """Yield a temporary folder, and move its files to ``folder`` afterwards.

    The old record is removed first and the new record is moved last, so a record is
    there only while all its files are.
    """
    with writing_to(folder), staged(folder / record_name) as record_draft:
        yield record_draft.parent
        (folder / record_name).unlink(missing_ok=True)
        for file in set(record_draft.parent.iterdir()) - {record_draft}:
            file.replace(folder / file.name)


def _write_bids(raw: Sensors, stem: str, datatype: str, folder: Path) -> Path:
    """Write a Raw and its BIDS sidecars into a folder, and return the Raw's path.

    mne-bids writes to a temporary dataset, since workers that wrote to the same dataset
    would share its tables.
    """
    from mne_bids import get_bids_path_from_fname, write_raw_bids

    if datatype == "ieeg":  # BIDS has no head coordinates for contacts
        raw = raw.copy().set_montage(None)
    with TemporaryDirectory(dir=folder) as root:
        bids_path: BIDSPath = get_bids_path_from_fname(
            f"{stem}_{datatype}", check=False
        )
        bids_path.update(root=root, datatype=datatype)
        form = "FIF" if datatype == "meg" else "BrainVision"
        written = write_raw_bids(
            raw, bids_path, format=form, allow_preload=True, verbose="error"
        ).fpath
        for file in written.parent.iterdir():
            file.replace(folder / file.name)
    return folder / written.name


def describe_derivative(out: Path) -> None:
    """Write what the BIDS derivative needs at its root, if it has any recording."""
    root = out / _ROOTS["bids"]
    people = sorted(path.name for path in root.glob("sub-*"))
    if not people:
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
    # A table with several columns was extended by the user, and stays as it is.
    if not table.exists() or b"\t" not in table.read_bytes():
        table.write_text("\n".join(["participant_id", *people, ""]))
