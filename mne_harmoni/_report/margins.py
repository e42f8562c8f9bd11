"""Fixed margins for the figures of a recording's page.

Matplotlib's own layout measures every text twice and draws twice, which takes longer
than all else in a figure. These figures are always the same, so room is simply given.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.text import Text

_LETTER = 0.009  # inches for each letter and point of its size; capitals fit
_BAR, _LEGEND = 0.95, 0.35  # inches beside and under the axes


class Margins(NamedTuple):
    """Inches around and between a row of axes, for their ticks, labels and titles."""

    left: float
    bottom: float
    top: float = 0.35
    gap: float = 0.1
    #: Whether names stand to the left of each axes and under it, as in a matrix.
    names: bool = False

    def around(self, draw: Callable[[], Figure]) -> Callable[[], Figure]:
        """Return a function that draws a figure and lays it out."""
        return lambda: self._lay_out(draw())

    def _lay_out(self, figure: Figure) -> Figure:
        figure.set_layout_engine(None)
        panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
        bars, first = figure.axes[len(panels) :], panels[0]
        names = (
            _widest(t for t in first.texts if t.get_bbox_patch() is None) * self.names
        )
        left, gap = self.left + names, self.gap + names
        bottom = self.bottom + names + _LEGEND * len(figure.legends)
        right = _BAR if bars else 0.15
        if (legend := first.get_legend()) and len(panels) == 1:
            right += 0.6 + _widest(legend.get_texts())
        size = figure.get_size_inches()
        width = (size[0] - left - right + gap) / len(panels) - gap
        height = size[1] - bottom - self.top
        boxes = [
            (left + i * (width + gap), bottom, width, height)
            for i in range(len(panels))
        ]
        boxes += [(size[0] - right + 0.1, bottom + 0.15 * height, 0.15, 0.7 * height)]
        for ax, box in zip(figure.axes, boxes, strict=False):
            ax.set_position(box / size[[0, 1, 0, 1]])
        return figure


def _widest(texts: Iterable[Text]) -> float:
    return _LETTER * max(
        (len(t.get_text()) * t.get_fontsize() for t in texts), default=0
    )


BRAINS = Margins(0.1, 0.05)
CURVES = Margins(0.75, 0.55, gap=0.8)
MATRICES = Margins(0.5, 0.5, gap=0.55, names=True)
