"""Run the main job over many recordings, and then the group analysis."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from mne_connectivity import SpectralConnectivity
from pandas import DataFrame

from .._data.bands import Bands, Fundamental
from .._data.graph import as_graph
from .._utils.checks import check_option
from .._utils.errors import InputError
from .._utils.files import check_writable, clear_stages
from .._utils.messages import Verbose, logged, logger, warn
from .._utils.types import Band, BIDSPath, FilePath, Picks
from ..analysis._folders import TakenError, read_network, read_record
from ..analysis._options import band_in, flag, words
from ..analysis._saving import recorded
from ..connectivity._corrections import CORRECTIONS
from ..datasets._parcels import atlas_file, is_atlas
from ..stats import asymmetry_index
from ._additions import Taken, Wanted
from ._cleaned import describe_derivative, targets_of
from ._design import Regions, check_regions, make_design
from ._dispatch import workers
from ._folders import earlier_results
from ._group import write_group
from ._inputs import gather
from ._measures import MeasureSpec, measures_of
from ._settings import Settings
from ._tasks import carry_out, tasks_of
from ._units import units_of
from ._workers import Outcome

if TYPE_CHECKING:
    from distributed import Client

_EXPLAINED = ["explained", "explained_low", "explained_high"]
_FLOATS = dict.fromkeys(["pvalue", *_EXPLAINED, "upper_bound"], "float64")
_COLUMNS = [
    "recording",
    "status",
    "n_nodes",
    "duration",
    "fmin",
    "fmax",
    "local_coherence",
    "strongest",
    "asymmetry_before",
    "asymmetry_after",
    "message",
    "path",
    "person",
    "level",
    "outcome",
    *_FLOATS,
]


@logged
def run_cohort(
    paths: Iterable[FilePath | BIDSPath],
    out: str | PathLike[str],
    *,
    fundamental: Fundamental = "auto",
    n: int = 2,
    bands: Bands = None,
    correction: str = "spatial",
    inverse: str | PathLike[str] | None = None,
    forward: str | PathLike[str] | None = None,
    labels: str | PathLike[str] | None = None,
    sensors: bool = False,
    inverse_method: str = "eLORETA",
    lambda2: float = 0.05,
    spacing: str = "oct6",
    picks: Picks = (),
    exclude: Picks = (),
    screen: bool = True,
    design: FilePath | DataFrame | None = None,
    compare: str | None = None,
    model: str | None = None,
    regions: Regions = None,
    levels: Sequence[str] = (),
    covariates: str | Sequence[str] = (),
    conditions: Sequence[str] = (),
    measures: MeasureSpec = None,
    windows: Mapping[str, Band] | None = None,
    baseline: Band | None = None,
    events: str | Sequence[str] = (),
    cleaned: str | Sequence[str] = (),
    pool: bool = False,
    report: bool = True,
    overwrite: bool = False,
    n_jobs: int | None = -1,
    client: Client | str | None = None,
    verbose: Verbose = None,
) -> DataFrame:
    """Analyse many recordings, each into a folder, and then the group.

    This is ``mne-harmoni run``; see :doc:`/command`. Each recording gets the steps of
    :func:`analyze`. The channels, the reference, the nodes and the band that is
    compared are settled for all first, and a person's recordings share one model.

    Parameters
    ----------
    paths : list of path-like | list of mne_bids.BIDSPath
        Recordings that :func:`mne.io.read_raw` opens, Epochs files, or BIDS folders.
        BIDS data are read through mne-bids; see :ref:`bids`.
    out : path-like
        The folder for the results.
    fundamental : tuple of float | "auto" | list of str
        The fundamental, or each person's own dominant peak: in all channels, or in
        those of a list such as ``["C3", "C4"]``.
    n : int
        The harmonic.
    bands : dict | None
        The band to report and to compare, as in :func:`analyze`. With their own peaks,
        people are by default compared at ``n`` times 8-13 Hz.
    correction : "spatial" | "harmoni" | "strict"
        The correction, as in :func:`mn_connectivity`.
    inverse, forward : path-like | None
        Your inverse operator and forward model, as in :func:`analyze`. ``{name}`` or
        ``{subject}`` in a path stands for each recording's own. With neither, the
        template head is used where possible.
    labels : path-like | None
        An annotation file, ``lh.NAME.annot`` or a volume's, with the same patterns; or
        an atlas of :func:`~mne_harmoni.datasets.template_labels`. None gives 100
        geometric labels.
    sensors : bool
        Whether to stay on the sensors.
    inverse_method, lambda2 : str, float
        As in :func:`label_time_courses`.
    spacing : str
        The template's source grid.
    picks, exclude : str | array-like | None
        The channels to use and to leave out, by name, type or position. By default one
        kind is used: EEG if it has 16 channels, and else the most numerous.
    screen : bool
        Whether to leave out what :func:`annotate_outliers` finds.
    design : path-like | pandas.DataFrame | None
        A table with a row for each person or recording: CSV, TSV or .xlsx, such as
        BIDS's ``participants.tsv``. It also says whose each file is, if names do not.
    compare : str | None
        Its column with the groups, the conditions or a score, or ``"task"``,
        ``"ses"``, ``"run"`` or ``"acq"`` from BIDS names. People who have two levels
        are paired. A few whole numbers may be groups or a score, so name them in
        ``levels`` or write ``"score(dose)"``, here as in ``model`` and ``covariates``.
    model : str | None
        In place of ``compare``, a formula of such columns, as in
        :func:`~mne_harmoni.stats.linear_model`: ``"group * eyes + age"``. A BIDS
        dataset's ``participants.tsv`` and ``sessions.tsv`` are read too.
    regions : dict | None
        Regions of interest, each with its nodes' names or patterns, such as
        ``{"back": ["O*", "Pz"]}``. The effects are given for each and for all nodes.
    levels : list of str
        Two or more levels, the reference first; by default all, in alphabetical
        order. Name them if numbers stand for groups. With ``model`` they may be of any
        factor, and one alone is its reference.
    covariates : str | list of str
        Further columns to allow for, and ``"snr"`` for the rhythm's own.
    conditions : list of str
        Annotations or events by which each recording is split, and compared.
    measures : str | callable | list | dict | None
        Further measures to compare with and without the harmonic, as
        :func:`harmonic_effect` gives them; see :ref:`further`. The built-in ones are
        ``"wpli"``, ``"envelope_correlation"``, ``"bursts"`` and ``"power_change"``. A
        function gets the clean data of one recording or condition, with a channel for
        each node. It returns a number or a value for each node, or a dict of those.
        Give functions in a dict to name them.
    windows : dict | None
        For ``"power_change"``, which they ask for: ``(tmin, tmax)`` in seconds by name,
        such as ``{"fall": (0.5, 3.5), "rebound": (5, 6)}``.
    baseline : tuple of float | None
        The times against which those are measured.
    events : str | list of str
        The annotations or event names to which they are locked. By default these are
        the ``conditions``, or all epochs.
    cleaned : "fif" | "bids" | list of str
        Also write each recording without its harmonics, and its model; see
        :ref:`cleaned_files`.
    pool : bool
        Whether to analyse each person's recordings at one level together. Their
        sensors must have stayed in place.
    report : bool
        Whether to draw each recording's report. A later call adds missing ones
        without computing again.
    overwrite : bool
        Whether to compute everything again. Otherwise finished recordings are
        skipped, and results of other settings or inputs make a recording fail.
    n_jobs : int | None
        The number of local workers; by default all cores.
    client : distributed.Client | str | None
        A Dask client, cluster or scheduler address to use instead. Its workers must
        see the same files.
    %(verbose)s

    Returns
    -------
    pandas.DataFrame
        A row for each recording: the name of its folder, its ``status`` (``"done"``,
        ``"skipped"`` or ``"failed"``, with a ``message``), the ``outcome``, ``pvalue``,
        ``explained`` and ``upper_bound`` of its analysis, and its main figures. A
        failure gives a warning and stops no other recording. A measure or a cleaned
        file that fails gets a ``message`` too, and changes no status. With several
        paths, ``attrs["group"]`` is the group's folder, ``attrs["answer"]`` holds the
        cohort's answer as sentences, and ``attrs["group_error"]`` says which
        statistics could not be made, if any.

    %(Idaji_Winkler)s

    %(examples)s
    >>> _ = raw.save("sub-01_raw.fif")
    >>> table = mh.run_cohort(["sub-01_raw.fif"], "results")
    >>> table[["recording", "outcome"]].values.tolist()
    [['sub-01_raw', 'none']]
    """
    check_option("correction", correction, CORRECTIONS)
    if is_atlas(labels):
        labels = atlas_file(str(labels))
    settings = Settings(
        fundamental=fundamental,
        n=n,
        correction=correction,
        inverse=_absolute(inverse),
        forward=_absolute(forward),
        labels=_absolute(labels),
        sensors=sensors,
        inverse_method=inverse_method,
        lambda2=lambda2,
        spacing=spacing,
        picks=picks,
        exclude=exclude,
        screen=screen,
        band=band_in(bands, n),
    ).checked()
    described = settings.described()
    further = measures_of(measures, windows, baseline, events)
    if cleaned and correction != "spatial":
        raise InputError(
            f"{flag('cleaned')} writes what the spatial correction leaves, so give no "
            f"other {flag('correction')}."
        )
    parts = dict.fromkeys(words("conditions", conditions)) or [None]
    inputs = [replace(one, condition=part) for one in gather(paths) for part in parts]
    levels, covariates = words("levels", levels), words("covariates", covariates)
    plan = make_design(inputs, design, compare, levels, covariates, model)
    plan = replace(plan, regions=check_regions(regions))
    out = Path(out).expanduser().absolute()
    if out.exists() and not out.is_dir():
        raise NotADirectoryError(
            f"{flag('out')} must be a folder, but {out} is a file."
        )
    units = units_of(inputs, plan, bool(pool))
    wanted = Wanted(further, targets_of(cleaned, units, out))
    if overwrite or not all(earlier_results(units, out).values()):
        check_writable(out)

    logger.info(f"Analysing {len(units)} recording{'s' * (len(units) > 1)} into {out}")
    outcomes = {}
    with workers(n_jobs, client) as available:
        tasks = tasks_of(units, settings, out, overwrite, available)
        how = settings, overwrite, bool(report), wanted, available
        for outcome in carry_out(tasks, *how):
            outcomes[outcome.task.folder], folder = outcome, outcome.folder
            clear_stages(folder)
            if outcome.status == "failed":
                warn(f"{outcome.task.unit.source}: {outcome.lines[0]}")
            else:
                head = f"[{len(outcomes)}/{len(tasks)}] {outcome.status}: {folder}"
                logger.info("\n    ".join([head, *outcome.lines, *outcome.added.lines]))
            for line in outcome.added.complaints:
                warn(f"{folder.name}: {line}")
    if any(one.form == "bids" for own in wanted.cleaned.values() for one in own):
        describe_derivative(out)
    rows = [_row(outcomes[task.folder]) for task in tasks]
    table = DataFrame(rows, columns=_COLUMNS).astype({"n_nodes": "Int64"} | _FLOATS)
    finished = [one for one in outcomes.values() if one.status != "failed"]
    if len(tasks) > 1 and finished:
        units_by_folder = {one.folder: one.task.unit for one in finished}
        taken = Taken(further, {one.folder.name: one.added for one in finished})
        group = partial(
            write_group, out, table, units_by_folder, plan, taken, described
        )
        try:
            folder, record = group(overwrite)
        except TakenError:  # by another command's group, which must stay
            folder, record = group(False)
        table.attrs["group"] = str(folder)
        table.attrs["answer"] = record.get("answer", [])
        table.attrs["group_error"] = record["refusal"]
        logger.info(f"Group: {folder / 'report.html'}")
        if record["refusal"]:
            warn(record["refusal"])
    return table


def _absolute(path: str | PathLike[str] | None) -> str | None:
    return None if path is None else str(Path(path).expanduser().absolute())


def read_networks(folder: str | PathLike[str]) -> dict[str, SpectralConnectivity]:
    """Read the networks in a recording's or a group's folder of results.

    Parameters
    ----------
    folder : path-like
        A folder that :func:`run_cohort` or the command wrote.

    Returns
    -------
    dict of SpectralConnectivity
        With the keys of :func:`harmonic_networks`.
    """
    folder = Path(folder)
    return {key: read_network(folder, key) for key in recorded(folder)["networks"]}


def _row(outcome: Outcome) -> dict[str, object]:
    """Return a recording's row of the summary, from its saved results."""
    folder, unit = outcome.folder, outcome.task.unit
    row: dict[str, object] = {
        "recording": folder.name,
        "status": outcome.status,
        "message": "",
        "path": unit.source,
        "person": unit.person or "",
        "level": unit.level or "",
    }
    if outcome.status == "failed":
        row["outcome"] = "no rhythm" if outcome.lacks_peak else ""
        return row | {"message": outcome.lines[0]}
    record = read_record(folder) or {}
    before = as_graph(read_network(folder, "cross"))
    after = as_graph(read_network(folder, "cross_corrected"))
    local = np.diag(before.strength)
    row["fmin"], row["fmax"] = before.attrs["fundamental"]
    row |= zip(_EXPLAINED, record.get("explained", ()), strict=False)
    return row | {
        "message": " ".join(outcome.added.complaints),
        "outcome": record.get("outcome", ""),
        "pvalue": record.get("pvalue"),
        "upper_bound": record.get("upper_bound"),
        "n_nodes": len(before.names),
        "duration": before.attrs["duration"],
        "local_coherence": np.nanmax(local),
        "strongest": before.names[np.nanargmax(local)],
        "asymmetry_before": asymmetry_index(before, diagonal=False),
        "asymmetry_after": asymmetry_index(after, diagonal=False),
    }
