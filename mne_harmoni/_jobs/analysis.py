"""The whole job for one recording: from its file to its networks."""

import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .. import datasets
from .._mne.bands import harmonic_bands
from .._mne.checks import check_band, check_option, check_positive, check_whole, listing
from .._mne.operators import INVERSE_METHODS, operator_channels
from .._mne.recording import Recording
from .._mne.segments import has_position
from .._signal.types import Band
from ..connectivity import harmonic_networks
from ..connectivity._corrections import CORRECTIONS
from ..datasets._template import SPACINGS
from ..ghosts import label_leakage
from ..labels import label_time_courses
from .inputs import digest

_FEWEST_FOR_SOURCES, _FEWEST_FOR_AVERAGE = 16, 8  # EEG channels


@dataclass(frozen=True)
class Settings:
    """What the user can choose; see ``mne-harmoni run --help``."""

    fundamental: Band | str = "auto"
    n: int = 2
    correction: str = "harmoni"
    inverse: str | None = None
    forward: str | None = None
    annot: str | None = None
    sensors: bool = False
    method: str = "eLORETA"
    lambda2: float = 0.05
    spacing: str = "oct6"

    def described(self) -> dict[str, Any]:
        """Check the settings, and return them for the record, files by content."""
        n = check_whole("n", self.n, 2)
        check_option("correction", self.correction, CORRECTIONS)
        check_option("method", self.method, INVERSE_METHODS)
        check_option("spacing", self.spacing, SPACINGS)
        if self.sensors and (self.inverse or self.annot):
            raise ValueError(
                "sensors excludes inverse and annot; give one or the other."
            )
        if self.forward and not self.inverse:
            raise ValueError(
                "forward belongs to an inverse operator; give inverse too."
            )
        record: dict[str, Any] = asdict(self) | {
            "n": n,
            "sensors": bool(self.sensors),
            "lambda2": check_positive("lambda2", self.lambda2),
        }
        if not (isinstance(self.fundamental, str) and self.fundamental == "auto"):
            band = check_band("fundamental", self.fundamental)
            record["fundamental"] = list(harmonic_bands(band, [n])[1])
        for key in ("inverse", "forward", "annot"):
            if record[key] is not None:
                path = Path(record[key])
                files = (
                    [path.with_name(h + path.name[2:]) for h in ("lh", "rh")]
                    if key == "annot"
                    else [path]
                )
                if missing := [file for file in (path, *files) if not file.is_file()]:
                    raise FileNotFoundError(
                        f"The {key} file {missing[0]} does not exist."
                    )
                record[key] = {"name": files[0].name, "sha256": digest(files)}
        return record


@dataclass
class Analysis:
    """The networks of one recording, and how they came about."""

    signals: Any = None
    networks: dict[str, Any] = field(default_factory=dict)
    labels: list[Any] | None = None
    leakage: Any = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    methods: str = ""


def analyse(raw: Any, settings: Settings) -> Analysis:
    """Take a recording to labels if that is possible, and measure its networks."""
    analysis = Analysis()
    if settings.inverse:
        _with_own_inverse(raw, settings, analysis)
    else:
        raw = _tidy(raw, analysis.notes)
        if reason := _why_not_template(raw, settings):
            if settings.annot:
                raise ValueError(
                    "An annotation was given, but the analysis must stay on sensors, "
                    f"{reason}."
                )
            _on_sensors(raw, reason, analysis)
        else:
            _on_template(raw, settings, analysis)
    analysis.networks = harmonic_networks(
        analysis.signals,
        settings.fundamental,
        settings.n,
        correction=settings.correction,
    )
    return analysis


def _good_eeg(raw: Any) -> list[dict[str, Any]]:
    return [raw.info["chs"][i] for i in mne.pick_types(raw.info, eeg=True)]


def _tidy(raw: Any, notes: list[str]) -> Any:
    """Return a copy with standard names, in which flat channels are bad."""
    tidy = datasets.standardize_eeg(raw)
    recording = Recording.open(tidy)
    known = set(recording.names).union(tidy.info["bads"])
    if aside := [name for name in tidy.ch_names if name not in known]:
        notes.append(f"Set aside as not brain signals: {listing(aside)}.")
    if recording.flat.all():
        raise ValueError("All channels are flat.")
    if tidy.info["bads"]:
        notes.append(f"Left out as marked bad: {listing(tidy.info['bads'])}.")
    # Re-referencing would hide a flat channel.
    if flat := np.array(recording.names)[recording.flat].tolist():
        tidy.info["bads"] += flat
        notes.append(f"Left out as flat: {listing(flat)}.")
    return tidy


def _why_not_template(raw: Any, settings: Settings) -> str | None:
    eeg = _good_eeg(raw)
    n_placed = sum(map(has_position, eeg))
    if settings.sensors:
        return "as requested"
    if not eeg:
        return "because the template head is for scalp EEG and no inverse was given"
    if not n_placed:
        return "because the channels have no positions and no standard names"
    if n_placed < max(_FEWEST_FOR_SOURCES, len(eeg) / 2):
        return f"because only {n_placed} EEG channels have positions"
    return None


def _on_sensors(raw: Any, reason: str, analysis: Analysis) -> None:
    names = [channel["ch_name"] for channel in _good_eeg(raw)]
    bipolar = any(
        re.search(r"[a-z]\w*\s*-\s*[fcpto]\w{1,2}$", n.lower()) for n in names
    )
    note = f"Staying on sensors, {reason}."
    if len(names) >= _FEWEST_FOR_AVERAGE and not bipolar:
        with np.errstate(invalid="ignore", over="ignore"):  # in bad spans
            raw.load_data().set_eeg_reference(ch_type="eeg")
        note += " EEG is referenced to its average."
    elif raw.info["projs"]:
        raw.load_data().apply_proj()
    analysis.notes.append(note)
    analysis.signals = raw


def _on_template(raw: Any, settings: Settings, analysis: Analysis) -> None:
    eeg = _good_eeg(raw)
    if lost := [channel["ch_name"] for channel in eeg if not has_position(channel)]:
        analysis.notes.append(f"Left out for lack of a position: {listing(lost)}.")
    raw.pick([channel["ch_name"] for channel in eeg if has_position(channel)])
    raw.set_eeg_reference(projection=True, verbose="error")
    labels = datasets.template_labels(settings.annot)
    forward = datasets.template_forward(raw.info, spacing=settings.spacing)
    inverse = datasets.template_inverse(raw.info, forward=forward)
    atlas = Path(settings.annot).name if settings.annot else "geometric, not anatomical"
    analysis.notes.append(
        f"{len(raw.ch_names)} EEG channels go to {len(labels)} labels ({atlas}) on "
        "the template head."
    )
    to_labels(raw, labels, inverse, forward, settings, analysis)


def _with_own_inverse(raw: Any, settings: Settings, analysis: Analysis) -> None:
    try:
        inverse = mne.minimum_norm.read_inverse_operator(
            settings.inverse, verbose="error"
        )
    except Exception as error:  # as for the recording
        raise ValueError(f"Cannot read the inverse operator: {error}") from error
    src = inverse["src"]
    if settings.annot:
        labels = datasets.read_annotation(settings.annot, src)
    elif src[0].get("subject_his_id") == "fsaverage5":
        labels = datasets.template_labels()
    else:
        raise ValueError(
            "An inverse operator needs its subject's annotation (--annot)."
        )
    fits = set(operator_channels(inverse)) <= set(raw.ch_names)
    raw = raw.copy() if fits else datasets.standardize_eeg(raw)
    if _good_eeg(raw):
        raw.set_eeg_reference(projection=True, ch_type="eeg", verbose="error")
    analysis.notes.append(
        f"The operator {Path(str(settings.inverse)).name} takes its "
        f"{len(operator_channels(inverse))} channels to {len(labels)} labels."
    )
    forward = settings.forward and mne.read_forward_solution(
        settings.forward, verbose="error"
    )
    to_labels(raw, labels, inverse, forward, settings, analysis)


def to_labels(
    raw: Any,
    labels: list[Any],
    inverse: Any,
    forward: Any,
    settings: Settings,
    analysis: Analysis,
) -> None:
    """Fill in the label time courses, and their leakage if there is a forward model."""
    options: dict[str, Any] = {
        "method": settings.method,
        "lambda2": settings.lambda2,
        "center": True,
    }
    analysis.signals = label_time_courses(raw, labels, inverse, **options)
    # The volume parts of a mixed source space have no labels to draw.
    analysis.labels = labels if len(labels) == len(analysis.signals.ch_names) else None
    if forward is not None:
        analysis.leakage = label_leakage(raw, labels, inverse, forward, **options)
    analysis.methods = (
        f"Activity at {inverse['nsource']:,} sources was estimated with "
        f"{settings.method} (lambda2 = {settings.lambda2:g}) and reduced to the first "
        f"principal component of each of {len(labels)} labels."
    )
