"""``HarmonicAnalysis``: the answer, its evidence, its report and its folder."""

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

    It prints as its answer, and holds none of the recording's samples.
    """

    def __init__(self, results: Results) -> None:
        self._results = results

    def __repr__(self) -> str:
        return self._found()

    def _found(self) -> str:
        return "\n".join(self.answer) or (
            f"<HarmonicAnalysis | networks of {len(self._results.summary.cross.names)} "
            "signals, saved without an answer>"
        )

    def _repr_html_(self) -> str:
        findings = self._findings
        shown = sources_table(findings) if findings and len(findings.table) else ""
        return f"<div>{paragraphs(*repr(self).splitlines())}{shown}</div>"

    @property
    def _findings(self) -> Findings | None:
        findings = self._results.summary.findings
        return findings if isinstance(findings, Findings) else None

    @property
    def answer(self) -> list[str]:
        """The sentences: the rhythm, what harmonics explain, and what remains."""
        return list(self._results.record.get("answer", ()))

    @property
    def outcome(self) -> str:
        """``"coupling"``, ``"none"`` or ``"no rhythm"``.

        It is ``"coupling"`` if ``pvalue`` is at most 0.05, and ``"no rhythm"`` if the
        fundamental has neither a peak of its own nor a source in the brain.
        """
        return decision_of(self._results.summary).outcome

    @property
    def pvalue(self) -> float:
        """That of the surest partner of a source in the brain, allowing for all.

        It errs on the large side, so it is mostly 1 without a partner. NaN if the data
        allow no source model.
        """
        return decision_of(self._results.summary).pvalue

    @property
    def explained(self) -> tuple[float, float, float]:
        """The share of the coupling that harmonics explain, and its 95% limits.

        The coupling is the squared cross-frequency coherence beyond the noise floor,
        summed over all pairs of nodes. The share is NaN if there is none.
        """
        return decision_of(self._results.summary).explained

    @property
    def upper_bound(self) -> float:
        """A coherence that every genuine edge stays under; see :ref:`bound`.

        NaN if no edge could be tested.
        """
        return decision_of(self._results.summary).upper_bound

    @property
    def networks(self) -> dict[str, SpectralConnectivity]:
        """The five networks, with the keys of :func:`harmonic_networks`."""
        return dict(self._results.summary.networks)

    @property
    def tests(self) -> dict[str, EdgeSignificance]:
        """The tests of the corrected ``"cross"`` and ``"harmonic"`` network.

        They have 99 and 39 draws. One that the data do not allow is missing.
        """
        return dict(self._results.summary.tests)

    @property
    def sources(self) -> HarmonicSources | None:
        """The model of the sensors; None if the data allow none.

        Its channels are those after screening, with standard names, and for EEG mostly
        on the average reference; see :ref:`mismatch`. Of a model that was given, it has
        the sources, with their harmonics and partners in these data.
        """
        return self._findings.model if self._findings else None

    @property
    def findings(self) -> DataFrame | None:
        """The table of :meth:`HarmonicSources.to_data_frame`; None without a model."""
        return self._findings.table if self._findings else None

    @property
    def signals(self) -> DataFrame | None:
        """A row for each node: its rhythm's SNR, and its harmonic's size and shape."""
        return self._results.summary.signals

    @property
    def power(self) -> DataFrame | None:
        """The nodes' table of :func:`harmonic_power`; None without a model."""
        return self._results.summary.power

    @property
    def measures(self) -> DataFrame:
        """What a study compares, by node; :ref:`measures` has the columns.

        The band's ``power``, its ``connectivity`` and the cross-frequency ``coupling``
        each come ``_uncorrected``, ``_corrected`` and as their ``_difference``. Results
        of the command hold them for the band that its studies compare.
        """
        return saved_measures(self._results.summary)

    @property
    def power_unit(self) -> str:
        """The density that is 0 dB in ``measures``, such as ``"µV²/Hz"``."""
        return density_name(self._results.summary.unit)

    @property
    def halves(self) -> DataFrame | None:
        """The ``measures`` of each ``half``, if they were asked for and can be had."""
        if (halves := self._results.summary.halves) is None:
            return None
        return halves.reset_index().set_index(["half", "node"])

    @property
    def labels(self) -> list[Label] | None:
        """The nodes' labels, for the figures of :mod:`~mne_harmoni.viz`."""
        labels = self._results.summary.labels
        return None if labels is None else list(labels)

    @property
    def left_out(self) -> DataFrame | None:
        """A row for each channel and stretch of time that screening left out.

        Each has its ``run``, from 0, and its ``reason``. A stretch has an ``onset`` and
        a ``duration`` in seconds, from the run's first sample or in its ``epoch``.
        """
        return self._results.account.left_out

    @property
    def notes(self) -> list[str]:
        """What was done to the channels on their way to the nodes."""
        return list(self._results.account.notes)

    @property
    def warnings(self) -> list[str]:
        """The warnings that were given."""
        return list(self._results.account.warnings)

    def to_data_frame(self) -> DataFrame:
        """Return a copy of ``findings``, which has no rows if there is no model."""
        return self._findings.table.copy() if self._findings else DataFrame()

    @documented
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Draw the cross-frequency edges beyond chance, before and after correction.

        Parameters
        ----------
        axes : list of Axes | None
            Two.
        %(show_figure)s
        """
        after = self.tests.get("cross") or self.networks["cross_corrected"]
        before, labels = self.networks["cross"], self.labels
        return viz.plot_comparison(
            before, after, labels=labels, difference=False, axes=axes, show=show
        )

    @documented
    def plot_findings(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Draw the sources in the glass brain, and an arrow for each coupling.

        Parameters
        ----------
        axes : list of Axes | None
            Three, as in :func:`~mne_harmoni.viz.plot_findings`.
        %(show_figure)s
        """
        if not (findings := self._findings) or findings.forward is None:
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
            A report to which they are added as one section, or None for a new one.
        title : str
            Of that section, or of the new report.

        Returns
        -------
        mne.Report
            Write it with its ``save`` method.
        """
        page = Section.new(title) if report is None else Section(report, title)
        self._results.draw(page)
        return page.report

    def save(
        self, folder: FilePath, *, report: bool = True, overwrite: bool = False
    ) -> None:
        """Write the folder that the command writes, for :func:`read_analysis`.

        Parameters
        ----------
        folder : path-like
            A new or empty folder; see :ref:`formats` for its files.
        report : bool
            Whether to draw ``report.html``, which takes most of the time.
        overwrite : bool
            Whether to replace earlier results in it. Your own files there stay.
        """
        path = Path(folder).expanduser().resolve()
        if (old := read_record(path)) is not None and not overwrite:
            raise FileExistsError(
                f"{path} holds results already. Pass overwrite=True to replace them."
            )
        write_results(self._results, path, old, report)


def results_of(analysis: HarmonicAnalysis) -> Results:
    """Return what stands behind an analysis."""
    return analysis._results  # noqa: SLF001


def read_analysis(folder: FilePath) -> HarmonicAnalysis:
    """Read a recording's folder of results.

    Parameters
    ----------
    folder : path-like
        From :meth:`HarmonicAnalysis.save`, :func:`run_cohort` or the command.

    Returns
    -------
    HarmonicAnalysis
        What an earlier release did not save is None or empty; see :ref:`formats`.
    """
    return HarmonicAnalysis(read_results(Path(folder).expanduser()))


def read_result(fname: FilePath) -> Result:
    """Read any result that its ``save`` method wrote.

    Parameters
    ----------
    fname : path-like
        The file, or the folder of an analysis.

    Returns
    -------
    object
        The result, of the class that it had; see :ref:`results`.
    """
    if (path := Path(fname).expanduser()).is_dir():
        return read_analysis(path)
    with path.open("rb") as file:
        is_model = file.read(4) == b"\x89HDF"
    if is_model:
        return read_harmonic_sources(path)
    if path.suffix.lower() == ".csv":
        raise InputError(f"{path} holds only a table. Read it with pandas.read_csv.")
    return read_archive(path, {})
