"""Analyse each recording of a cohort, and then the group."""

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
from ..analysis._options import as_names, band_in, flag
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

    Use this for a study whose recordings are files; for a single recording in memory,
    use :func:`analyze`. It is the command ``mne-harmoni run``; see :doc:`/command`.

    Each recording gets the steps of :func:`analyze`. The channels, the reference, the
    nodes and the band that is compared are first settled for the whole study, and all
    recordings of a person share one source model; see :doc:`/studies`.

    Parameters
    ----------
    paths : list of path-like | list of mne_bids.BIDSPath
        Recordings that :func:`mne.io.read_raw` opens, Epochs files, or BIDS folders.
        The sidecars of BIDS data are applied; see :ref:`bids`.
    out : path-like
        The folder for the results. It gets a subfolder for each recording and, if
        there are several, for the group.
    fundamental : tuple of float | "auto" | list of str
        The rhythm's band, as ``(fmin, fmax)`` in Hz. ``"auto"`` takes the band around
        each person's dominant peak. A list of channels, such as ``["C3", "C4"]``,
        looks for the peak in those channels only.
    n : int
        Which multiple of the rhythm's frequency to look at, 2 or more.
    bands : dict | None
        The band to report and to compare, as ``{n: (fmin, fmax)}`` in Hz; see
        :func:`analyze`. With None, people who are analysed at their own peaks are
        compared at ``n`` times 8-13 Hz. If ``fundamental`` is a band, they are
        compared in the band of its harmonic.
    correction : "spatial" | "harmoni" | "strict"
        How the harmonics are removed, as in :func:`mn_connectivity`.
    inverse : path-like | None
        The file of your inverse operator, as in :func:`analyze`. ``{name}`` in the
        path stands for each recording's file name without its ending, and
        ``{subject}`` for its BIDS subject. If ``inverse`` and ``forward`` are both
        None, the template head is used where possible.
    forward : path-like | None
        The file of your forward model, which places the sources and finds ghost
        edges. With ``labels`` and no ``inverse``, an inverse operator is made from it.
        The path may hold ``{name}`` or ``{subject}``.
    labels : path-like | None
        The brain regions: an annotation file ``lh.NAME.annot``, a volume such as
        ``aseg.mgz``, or the name of an atlas of
        :func:`~mne_harmoni.datasets.template_labels`. A path may hold ``{name}`` or
        ``{subject}``. None gives 100 geometric labels.
    sensors : bool
        Whether to measure the networks between sensors, in place of brain regions.
    inverse_method : "eLORETA" | "sLORETA" | "dSPM" | "MNE"
        The method with which the inverse operator is applied, as in
        :func:`label_time_courses`.
    lambda2 : float
        The regularisation of the inverse operator: one over the squared SNR.
    spacing : "oct6" | "ico4" | "oct5"
        The source grid of the template head.
    picks : str | array-like | None
        The channels to use, by name, type or index. By default a single kind of
        channel is used: EEG if it has at least 16 channels, and else the most
        numerous kind.
    exclude : str | array-like | None
        The channels to leave out, by name, type or index.
    screen : bool
        Whether to leave out what :func:`annotate_outliers` finds.
    design : path-like | pandas.DataFrame | None
        A table with a row for each person or recording: CSV, TSV or .xlsx, such as
        BIDS's ``participants.tsv``. It also says which person each file belongs to,
        if the file names do not. With None, only the file names and a BIDS dataset's
        ``participants.tsv`` and ``sessions.tsv`` are used.
    compare : str | None
        The column of ``design`` that holds the groups, the conditions or a score, or
        else ``"task"``, ``"ses"``, ``"run"`` or ``"acq"`` from the BIDS names. People
        who have two levels are compared in a paired test. A few whole numbers may be
        groups or a score, so name them in ``levels`` or write ``"score(dose)"``, here
        as in ``model`` and ``covariates``.
    model : str | None
        A formula of such columns, in place of ``compare``, as in
        :func:`~mne_harmoni.stats.linear_model`: ``"group * eyes + age"``. A BIDS
        dataset's ``participants.tsv`` and ``sessions.tsv`` are read too.
    regions : dict | None
        Regions of interest, each with the names or patterns of its nodes, such as
        ``{"back": ["O*", "Pz"]}``. The effects are given for each region and for the
        mean over all nodes. None gives only the mean over all nodes.
    levels : list of str
        Two or more levels to compare, the reference first. By default all levels are
        compared, in alphabetical order. Name them if numbers stand for groups. With
        ``model`` they may be of any factor, and a single level is taken as the
        reference of its factor.
    covariates : str | list of str
        Further columns to allow for. ``"snr"`` stands for the rhythm's median
        signal-to-noise ratio.
    conditions : list of str
        The annotations or event names by which each recording is split. The
        conditions are then compared. By default each recording is analysed whole.
    measures : str | callable | list | dict | None
        Further measures to compare with and without the harmonic, as
        :func:`harmonic_effect` gives them; see :ref:`further`. The built-in measures
        are ``"wpli"``, ``"envelope_correlation"``, ``"bursts"`` and
        ``"power_change"``. A function gets the clean data of one recording or
        condition, with a channel for each node. It returns a number, a value for each
        node, or a dict of either. Give functions in a dict to name them.
    windows : dict | None
        The time windows of ``"power_change"``, as ``(tmin, tmax)`` in seconds by name,
        such as ``{"fall": (0.5, 3.5), "rebound": (5, 6)}``. Giving windows adds that
        measure.
    baseline : tuple of float | None
        The window ``(tmin, tmax)`` in seconds with whose power the ``windows`` are
        compared.
    events : str | list of str
        The annotations or event names from which ``windows`` and ``baseline`` are
        timed. By default these are the ``conditions``, or all epochs.
    cleaned : "fif" | "bids" | list of str
        The formats in which to write each recording without its harmonics, together
        with its source model; see :ref:`cleaned_files`. This needs the spatial
        correction. By default no recording is written.
    pool : bool
        Whether to analyse each person's recordings at one level together. The sensors
        must have stayed in place between them.
    report : bool
        Whether to draw each recording's report. A later call adds the missing reports
        without repeating the analyses.
    overwrite : bool
        Whether to compute everything again. Otherwise finished recordings are
        skipped, and a recording fails if its folder holds results of other settings
        or inputs.
    n_jobs : int | None
        The number of local worker processes. The default, -1, uses all cores.
    client : distributed.Client | str | None
        A Dask client, cluster or scheduler address to use in place of local workers.
        Its workers must see the same files. None works on this machine.
    %(verbose)s

    Returns
    -------
    pandas.DataFrame
        A row for each recording, condition or set of pooled runs. The numbers of a
        recording that failed are NaN.

        ``recording``, ``path``
            The name of its folder of results, and the paths of its files.
        ``status``, ``message``
            ``"done"``, ``"skipped"`` or ``"failed"``, and what went wrong. A failure
            gives a warning and stops no other recording. A measure or a cleaned file
            that fails gets a ``message`` too, but does not change the status.
        ``person``, ``level``
            The person, and the level at which they are compared; empty if unknown.
        ``n_nodes``, ``duration``
            The number of nodes, and the length of the analysed data in seconds.
        ``fmin``, ``fmax``
            The fundamental's band in Hz.
        ``local_coherence``, ``strongest``
            The largest uncorrected 1:n coherence of a node with itself, and that node.
        ``asymmetry_before``, ``asymmetry_after``
            The :func:`~mne_harmoni.stats.asymmetry_index` of the cross-frequency
            network without its diagonal, before and after the correction.
        ``outcome``, ``pvalue``, ``upper_bound``, ``explained``
            As in :class:`HarmonicAnalysis`. ``explained_low`` and ``explained_high``
            are the 95% limits of ``explained``.

        With several rows, of which at least one did not fail, ``attrs["group"]`` is
        the group's folder, ``attrs["answer"]`` holds the cohort's answer as sentences,
        and ``attrs["group_error"]`` says which statistics could not be made, if any.

    See Also
    --------
    analyze : Analyse one recording in memory.
    read_analysis : Read a recording's folder of results.
    read_networks : Read only the networks of a recording or of the group.
    mne_harmoni.stats.linear_model : Test a design on results in memory.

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
    saved_settings = settings.described()
    further_measures = measures_of(measures, windows, baseline, events)
    if cleaned and correction != "spatial":
        raise InputError(
            f"{flag('cleaned')} writes what the spatial correction leaves, so give no "
            f"other {flag('correction')}."
        )
    # The condition None stands for the whole recording.
    condition_names = dict.fromkeys(as_names("conditions", conditions)) or [None]
    inputs = [
        replace(recording, condition=condition)
        for recording in gather(paths)
        for condition in condition_names
    ]
    levels = as_names("levels", levels)
    covariates = as_names("covariates", covariates)
    plan = make_design(inputs, design, compare, levels, covariates, model)
    plan = replace(plan, regions=check_regions(regions))
    out = Path(out).expanduser().absolute()
    if out.exists() and not out.is_dir():
        raise NotADirectoryError(
            f"{flag('out')} must be a folder, but {out} is a file."
        )
    units = units_of(inputs, plan, bool(pool))
    wanted = Wanted(further_measures, targets_of(cleaned, units, out))
    # Fail before any analysis, but let finished results lie in a read-only folder.
    if overwrite or not all(earlier_results(units, out).values()):
        check_writable(out)

    noun = "recordings" if len(units) > 1 else "recording"
    logger.info(f"Analysing {len(units)} {noun} into {out}")
    outcomes = {}
    with workers(n_jobs, client) as worker_pool:
        tasks = tasks_of(units, settings, out, overwrite, worker_pool)
        for outcome in carry_out(
            tasks, settings, overwrite, bool(report), wanted, worker_pool
        ):
            outcomes[outcome.task.folder] = outcome
            folder = outcome.folder
            clear_stages(folder)
            if outcome.status == "failed":
                warn(f"{outcome.task.unit.source}: {outcome.lines[0]}")
            else:
                heading = f"[{len(outcomes)}/{len(tasks)}] {outcome.status}: {folder}"
                logger.info(
                    "\n    ".join([heading, *outcome.lines, *outcome.added.lines])
                )
            for line in outcome.added.complaints:
                warn(f"{folder.name}: {line}")
    if any(
        target.form == "bids"
        for targets in wanted.cleaned.values()
        for target in targets
    ):
        describe_derivative(out)
    rows = [_summary_row(outcomes[task.folder]) for task in tasks]
    table = DataFrame(rows, columns=_COLUMNS).astype({"n_nodes": "Int64"} | _FLOATS)
    finished = [outcome for outcome in outcomes.values() if outcome.status != "failed"]
    if len(tasks) > 1 and finished:
        units_by_folder = {outcome.folder: outcome.task.unit for outcome in finished}
        taken = Taken(
            further_measures,
            {outcome.folder.name: outcome.added for outcome in finished},
        )
        save_group = partial(
            write_group, out, table, units_by_folder, plan, taken, saved_settings
        )
        try:
            folder, record = save_group(overwrite)
        except TakenError:  # by another command's group, which must stay
            folder, record = save_group(False)
        table.attrs["group"] = str(folder)
        table.attrs["answer"] = record.get("answer", [])
        table.attrs["group_error"] = record["refusal"]
        logger.info(f"Group: {folder / 'report.html'}")
        if record["refusal"]:
            warn(record["refusal"])
    return table


def _absolute(path: str | PathLike[str] | None) -> str | None:
    """Return a path as absolute text, which workers in other folders can use."""
    return None if path is None else str(Path(path).expanduser().absolute())


def read_networks(folder: str | PathLike[str]) -> dict[str, SpectralConnectivity]:
    """Read the networks in a recording's or a group's folder of results.

    Use :func:`read_analysis` for everything else that a recording's folder holds.

    Parameters
    ----------
    folder : path-like
        A folder that :func:`run_cohort`, :meth:`HarmonicAnalysis.save` or the command
        wrote.

    Returns
    -------
    dict of SpectralConnectivity
        The networks, with the keys of :func:`harmonic_networks`. A group's networks
        are means over its people.

    See Also
    --------
    read_analysis : Read all results of a recording.
    run_cohort : Analyse many recordings, each into a folder.
    harmonic_networks : Measure these networks in data that are in memory.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_crowded_head(duration=40, random_state=0).raw
    >>> _ = raw.save("rest_raw.fif")
    >>> table = mh.run_cohort(["rest_raw.fif"], "results", sensors=True, report=False)
    >>> networks = mh.read_networks("results/rest_raw")
    >>> sorted(networks)
    ['cross', 'cross_corrected', 'fundamental', 'harmonic', 'harmonic_corrected']
    """
    folder = Path(folder)
    return {key: read_network(folder, key) for key in recorded(folder)["networks"]}


def _summary_row(outcome: Outcome) -> dict[str, object]:
    """Return a recording's row of the summary table, from its saved results."""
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
    local_coherence = np.diag(before.strength)
    row["fmin"], row["fmax"] = before.attrs["fundamental"]
    row |= zip(_EXPLAINED, record.get("explained", ()), strict=False)
    return row | {
        "message": " ".join(outcome.added.complaints),
        "outcome": record.get("outcome", ""),
        "pvalue": record.get("pvalue"),
        "upper_bound": record.get("upper_bound"),
        "n_nodes": len(before.names),
        "duration": before.attrs["duration"],
        "local_coherence": np.nanmax(local_coherence),
        "strongest": before.names[np.nanargmax(local_coherence)],
        "asymmetry_before": asymmetry_index(before, diagonal=False),
        "asymmetry_after": asymmetry_index(after, diagonal=False),
    }
