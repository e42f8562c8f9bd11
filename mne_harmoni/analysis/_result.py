"""``HarmonicAnalysis``, the result of ``analyze``, and the readers of saved results."""

from pathlib import Path

from matplotlib.figure import Figure
from mne import Label, Report
from mne_connectivity import SpectralConnectivity
from pandas import DataFrame

from .. import viz
from .._data.archive import read_archive
from .._data.results import Result
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import AxesLike, FilePath
from ..sources import HarmonicSources
from ..sources._fitted import read_harmonic_sources
from ..stats import EdgeSignificance
from ._density import density_name
from ._folders import read_record
from ._measures import saved_measures
from ._page import Section, paragraphs
from ._report import sources_table
from ._saving import Results, read_results, write_results
from ._summary import Findings, decision_of


class HarmonicAnalysis(Result):
    """The result of :func:`analyze` or :func:`read_analysis`.

    Print it to read the answer. ``outcome``, ``pvalue``, ``explained`` and
    ``upper_bound`` give that answer as values, and the other attributes hold the
    evidence. A *node* is a label or a channel between which connectivity was measured.
    The object holds none of the recording's samples.

    Parameters
    ----------
    results : object
        The internal results. Do not construct this class yourself.

    See Also
    --------
    analyze : Analyse a recording.
    read_analysis : Read an analysis that was saved.
    """

    def __init__(self, results: Results) -> None:
        self._results = results

    def __repr__(self) -> str:
        return self._found()

    def _found(self) -> str:
        """Return the answer as text, or a placeholder if none was saved."""
        return "\n".join(self.answer) or (
            f"<HarmonicAnalysis | networks of {len(self._results.summary.cross.names)} "
            "signals, saved without an answer>"
        )

    def _repr_html_(self) -> str:
        findings = self._findings
        sources_html = (
            sources_table(findings) if findings and len(findings.table) else ""
        )
        return f"<div>{paragraphs(*repr(self).splitlines())}{sources_html}</div>"

    @property
    def _findings(self) -> Findings | None:
        """The source model with its table, or None if no model could be fitted."""
        findings = self._results.summary.findings
        return findings if isinstance(findings, Findings) else None

    @property
    def answer(self) -> list[str]:
        """The answer as sentences: the rhythm, what harmonics explain, what remains."""
        return list(self._results.record.get("answer", ()))

    @property
    def outcome(self) -> str:
        """The conclusion: ``"coupling"``, ``"none"`` or ``"no rhythm"``.

        It is ``"coupling"`` if ``pvalue`` is at most 0.05. It is ``"no rhythm"`` if the
        fundamental's band has no source in the brain, and no spectral peak other than a
        harmonic or an artefact.
        """
        return decision_of(self._results.summary).outcome

    @property
    def pvalue(self) -> float:
        """The smallest corrected p-value for a partner, across sources in the brain.

        A partner is activity elsewhere in the brain that is locked to a source's
        rhythm. The p-value is conservative, so it is mostly 1 without a partner. It is
        NaN if the data allow no source model.
        """
        return decision_of(self._results.summary).pvalue

    @property
    def explained(self) -> tuple[float, float, float]:
        """The share of the coupling that harmonics explain, as ``(share, low, high)``.

        ``low`` and ``high`` are its 95% limits. The coupling is the squared
        cross-frequency coherence beyond the noise floor, summed over all pairs of
        nodes. The share is NaN if there is no such coupling.
        """
        return decision_of(self._results.summary).explained

    @property
    def upper_bound(self) -> float:
        """The coherence that every genuine edge stays under, with 95% confidence.

        It is NaN if no edge could be tested. See :ref:`bound` for what it covers.
        """
        return decision_of(self._results.summary).upper_bound

    @property
    def networks(self) -> dict[str, SpectralConnectivity]:
        """The five networks, with the keys of :func:`harmonic_networks`."""
        return dict(self._results.summary.networks)

    @property
    def tests(self) -> dict[str, EdgeSignificance]:
        """The edge tests of the corrected ``"cross"`` and ``"harmonic"`` networks.

        They use 99 and 39 draws of the null distribution. A test that the data do not
        allow is missing from the dict.
        """
        return dict(self._results.summary.tests)

    @property
    def sources(self) -> HarmonicSources | None:
        """The source model, fitted on the sensors; None if the data allow none.

        Its channels are the screened ones, with standard names, and for EEG mostly on
        the average reference; see :ref:`mismatch`. If a fitted model was passed to
        :func:`analyze`, this has the same sources, with the harmonics and partners that
        they have in the analysed data.
        """
        return self._findings.model if self._findings else None

    @property
    def findings(self) -> DataFrame | None:
        """A table with a row for each source; None without a source model.

        Its columns are those of :meth:`HarmonicSources.to_data_frame`.
        """
        return self._findings.table if self._findings else None

    @property
    def signals(self) -> DataFrame | None:
        """A table of each node's SNR in dB, and its harmonic's size and shape."""
        return self._results.summary.signals

    @property
    def power(self) -> DataFrame | None:
        """Each node's power, split by :func:`harmonic_power`; None without a model."""
        return self._results.summary.power

    @property
    def measures(self) -> DataFrame:
        """A table of the measures that a study compares, with a row for each node.

        The band's ``power``, its ``connectivity`` and the cross-frequency ``coupling``
        each have a column ending in ``_uncorrected``, ``_corrected`` and
        ``_difference``; :ref:`measures` defines them. In results of the command, they
        are for the band in which the study compares its people.
        """
        return saved_measures(self._results.summary)

    @property
    def power_unit(self) -> str:
        """The power density that is 0 dB in ``measures``, such as ``"µV²/Hz"``."""
        return density_name(self._results.summary.unit)

    @property
    def halves(self) -> DataFrame | None:
        """The ``measures`` of each half of the data, by ``half`` and ``node``.

        It is None unless ``halves=True`` was passed and the halves were long enough.
        """
        halves = self._results.summary.halves
        if halves is None:
            return None
        return halves.reset_index().set_index(["half", "node"])

    @property
    def labels(self) -> list[Label] | None:
        """The nodes' labels, for the figures of :mod:`~mne_harmoni.viz`.

        It is None unless every node is a label on the cortex.
        """
        labels = self._results.summary.labels
        return None if labels is None else list(labels)

    @property
    def left_out(self) -> DataFrame | None:
        """A table of the channels and stretches of time that screening left out.

        Each row has its ``run``, counted from 0, and its ``reason``. A stretch has an
        ``onset`` and a ``duration`` in seconds, from the run's first sample or within
        its ``epoch``.
        """
        return self._results.account.left_out

    @property
    def notes(self) -> list[str]:
        """Sentences on how the channels were chosen, screened and taken to nodes."""
        return list(self._results.account.notes)

    @property
    def warnings(self) -> list[str]:
        """The messages of the warnings that the analysis gave."""
        return list(self._results.account.warnings)

    def to_data_frame(self) -> DataFrame:
        """Return the table of sources.

        Returns
        -------
        pandas.DataFrame
            A copy of ``findings``, or an empty table if there is no source model.
        """
        return self._findings.table.copy() if self._findings else DataFrame()

    @documented
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Draw the cross-frequency edges beyond chance, before and after correction.

        Parameters
        ----------
        axes : list of Axes | None
            Two Matplotlib axes, for before and after. None makes a new figure.
        %(show_figure)s

        See Also
        --------
        mne_harmoni.viz.plot_comparison : Draw any two networks, with more options.
        """
        after = self.tests.get("cross") or self.networks["cross_corrected"]
        before = self.networks["cross"]
        labels = self.labels
        return viz.plot_comparison(
            before, after, labels=labels, difference=False, axes=axes, show=show
        )

    @documented
    def plot_findings(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Draw the sources in a glass brain, with an arrow for each coupling.

        The analysis must have had a forward model, or used the template head.

        Parameters
        ----------
        axes : list of Axes | None
            Three Matplotlib axes, as in :func:`~mne_harmoni.viz.plot_findings`. None
            makes a new figure.
        %(show_figure)s

        See Also
        --------
        mne_harmoni.viz.plot_findings : Draw any table of sources.
        """
        findings = self._findings
        if not findings or findings.forward is None:
            raise InputError(
                "This analysis has no head model to draw sources in. Pass forward to "
                "analyze, or draw their patterns with analysis.sources.plot()."
            )
        return viz.plot_findings(findings.table, findings.forward, axes=axes, show=show)

    def report(
        self, report: Report | None = None, *, title: str = "Harmonics"
    ) -> Report:
        """Return a report with the answer and its evidence.

        Parameters
        ----------
        report : mne.Report | None
            A report to which the analysis is added as one section. None makes a new
            report.
        title : str
            The title of that section, or of the new report.

        Returns
        -------
        mne.Report
            The report. Write it to a file with its ``save`` method.

        See Also
        --------
        add_to_report : Report networks that you measured yourself.
        """
        page = Section.new(title) if report is None else Section(report, title)
        self._results.draw(page)
        return page.report

    def save(
        self, folder: FilePath, *, report: bool = True, overwrite: bool = False
    ) -> None:
        """Save the analysis in a folder, as the ``mne-harmoni`` command does.

        Parameters
        ----------
        folder : path-like
            A new or empty folder; see :ref:`formats` for the files that are written.
        report : bool
            Whether to draw ``report.html``, which takes most of the time.
        overwrite : bool
            Whether to replace earlier results in the folder. Files that you have put
            there are kept.

        See Also
        --------
        read_analysis : Read the folder again.
        """
        path = Path(folder).expanduser().resolve()
        old_record = read_record(path)
        if old_record is not None and not overwrite:
            raise FileExistsError(
                f"{path} holds results already. Pass overwrite=True to replace them."
            )
        write_results(self._results, path, old_record, report)


def results_of(analysis: HarmonicAnalysis) -> Results:
    """Return the internal results that an analysis wraps."""
    return analysis._results  # noqa: SLF001


def read_analysis(folder: FilePath) -> HarmonicAnalysis:
    """Read the saved analysis of one recording.

    Parameters
    ----------
    folder : path-like
        A recording's folder of results, as written by :meth:`HarmonicAnalysis.save`,
        :func:`run_cohort` or the ``mne-harmoni`` command.

    Returns
    -------
    HarmonicAnalysis
        The analysis. Whatever an earlier release did not save is None or empty; see
        :ref:`formats`.

    See Also
    --------
    read_result : Read a saved result of any class.
    read_networks : Read only the networks, also from a group's folder.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(random_state=0).raw
    >>> analysis = mh.analyze(raw, (8, 12))
    >>> analysis.save("sub-01", report=False)
    >>> mh.read_analysis("sub-01").answer == analysis.answer
    True
    """
    return HarmonicAnalysis(read_results(Path(folder).expanduser()))


def read_result(fname: FilePath) -> Result:
    """Read any result that was written by its ``save`` method.

    The class of the result is recognised from the file. Tables that were saved as CSV
    are read with :func:`pandas.read_csv` instead.

    Parameters
    ----------
    fname : path-like
        The saved file, or the folder of an analysis.

    Returns
    -------
    object
        The result, of the class that it had when it was saved; see :ref:`results`.

    See Also
    --------
    read_analysis : Read the folder of an analysis.
    read_harmonic_sources : Read a fitted model.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(random_state=0).raw
    >>> mh.analyze(raw, (8, 12)).save("sub-02", report=False)
    >>> type(mh.read_result("sub-02")).__name__
    'HarmonicAnalysis'
    """
    path = Path(fname).expanduser()
    if path.is_dir():
        return read_analysis(path)
    with path.open("rb") as file:
        is_model = file.read(4) == b"\x89HDF"  # the signature of an HDF5 file
    if is_model:
        return read_harmonic_sources(path)
    if path.suffix.lower() == ".csv":
        raise InputError(f"{path} holds only a table. Read it with pandas.read_csv.")
    return read_archive(path, {})
