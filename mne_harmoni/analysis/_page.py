"""Building blocks of an HTML report. All of them escape the user's text."""

from __future__ import annotations

import gc
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path

import mne
from matplotlib import rc_context
from matplotlib.figure import Figure
from mne import Report
from pandas import DataFrame

#: The most rows that a group's report shows of a table; its file has all rows.
MOST_ROWS = 15


def paragraphs(*texts: str) -> str:
    """Return the texts as HTML paragraphs."""
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def bullets(texts: Iterable[str]) -> str:
    """Return the texts as an HTML list."""
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"


def table(frame: DataFrame) -> str:
    """Return a DataFrame as an HTML table."""
    html = frame.rename(columns=lambda name: name.replace("_", " ")).to_html(
        index=False,
        escape=True,
        border=0,
        na_rep="",
        justify="left",
        float_format="{:.3g}".format,
        classes="table table-sm table-striped",
    )
    return f'<div class="table-responsive">{html}</div>'


@contextmanager
def collecting_later() -> Iterator[None]:
    """Pause garbage collection, since each figure would set off a full collection."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@dataclass(frozen=True)
class Section:
    """One section of an ``mne.Report``, filled from top to bottom.

    Titles and captions are passed on as they are, because MNE escapes them.
    """

    report: Report
    #: None leaves the parts at the top level of the table of contents.
    title: str | None
    #: A folder in which each figure is also saved as SVG, if any.
    folder: Path | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.report, mne.Report):
            raise TypeError(
                f"report must be an mne.Report; got {type(self.report).__name__}."
            )

    @classmethod
    def new(cls, title: str, section: str | None = None) -> Section:
        """Start a report. PNG takes a third of the time of MNE's default."""
        return cls(mne.Report(title=title, image_format="png", verbose=False), section)

    def part(self, title: str) -> Section:
        """Return a new section, or this section if it already has a title."""
        return self if self.title else replace(self, title=title)

    def html(self, title: str, html: str) -> None:
        """Add a block of HTML under a title."""
        self.report.add_html(html, title, section=self.title, tags=("harmoni",))

    def figure(self, title: str, draw: Callable[[], Figure], caption: str) -> None:
        """Add the figure that ``draw`` returns, or say why it cannot be drawn."""
        import matplotlib.pyplot as plt

        open_before = set(plt.get_fignums())
        try:
            with plt.style.context("default"):  # a user's style may not fit the page
                self._add_figure(title, draw(), caption)
        except ValueError as error:  # as where sensors share a place
            self.html(title, paragraphs(f"This figure cannot be drawn: {error}"))
        finally:
            for number in set(plt.get_fignums()) - open_before:
                plt.close(number)

    def _add_figure(self, title: str, figure: Figure, caption: str) -> None:
        """Add a drawn figure to the report, and save it as SVG if there is a folder."""
        if self.folder:
            words = f"{self.title} {title}".replace("'", "").lower()
            name = "-".join(re.findall(r"\w+", words))
            path = self.folder / f"{name}.svg"
            # A fixed salt and no date make the file the same on every run.
            with rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
                figure.savefig(path, dpi=300, metadata={"Date": None})
            figure.set_layout_engine("none")  # saving has already laid it out
        # MNE reads a width of 819.9999 pixels as 819 where Matplotlib draws 820, which
        # shears the image. Both agree on a size just over a whole number.
        figure.set_size_inches((figure.bbox.size.round() + 0.01) / figure.dpi)
        self.report.add_figure(
            figure, title, caption=caption, section=self.title, tags=("harmoni",)
        )

    def save(self, folder: Path) -> None:
        """Write the whole report into a folder."""
        self.report.save(folder / "report.html", open_browser=False, verbose=False)
