"""What the results of all tests of edges share: a summary, a table and a figure."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from pandas import DataFrame

from .._data.graph import is_directed
from .._data.results import Result
from .._utils.canvas import canvas, color_scale, draw_matrix, finish
from .._utils.docs import documented
from .._utils.types import Array, Axes, AxesLike, Figure


class EdgeTest(Result):
    """A p-value for each edge of a network."""

    pvalues: Array
    significant: Array

    @abstractmethod
    def _matrices(self) -> tuple[list[str], dict[str, Array | None]]:
        """Return the nodes' names, and the matrices to report, the main one first."""

    def _found(self) -> str:
        return summed_up(self.to_data_frame(), "edges")

    def to_data_frame(self) -> DataFrame:
        """Return a row for each tested edge, the smallest p-value first.

        Returns
        -------
        pandas.DataFrame
            With ``seed``, ``target``, the edge's size or statistics, ``pvalue`` and
            ``significant``. Within a band, each pair comes once.
        """
        names, matrices = self._matrices()
        matrices |= {"pvalue": self.pvalues, "significant": self.significant}
        known = {key: matrix for key, matrix in matrices.items() if matrix is not None}
        size = np.abs(next(iter(known.values())))
        tested = np.isfinite(self.pvalues)
        chosen = tested if is_directed(size) else np.triu(tested)
        table = edge_rows(names, chosen, known)
        order = np.lexsort((-table.iloc[:, 2].abs(), table.pvalue))
        return table.iloc[order].reset_index(drop=True)

    @documented
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Draw the edges as a matrix, with a dot on each significant one.

        Parameters
        ----------
        %(axes)s
        %(show_figure)s
        """
        names, matrices = self._matrices()
        (label, values), *_ = matrices.items()
        figure, (ax,) = canvas(axes, (5.4, 4.5))
        values = np.where(np.isfinite(self.pvalues), np.asarray(values), np.nan)
        draw_edges(ax, values, self.significant, names, label)
        ax.set_title(self._found().replace("; ", "\n"), fontsize=10)
        return finish(figure, show)


def summed_up(rows: DataFrame, noun: str) -> str:
    """Say how many rows of a test are significant."""
    smallest = f"; smallest p = {rows.pvalue.min():.2g}" if len(rows) else ""
    return f"{rows.significant.sum():,} of {len(rows):,} {noun} significant{smallest}"


def edge_rows(
    names: Sequence[str], chosen: Array, columns: Mapping[str, Array]
) -> DataFrame:
    """Return a row for each chosen edge, with some matrices' values."""
    seeds, targets = np.array(names, object)[np.array(np.nonzero(chosen))]
    values = {name: matrix[chosen] for name, matrix in columns.items()}
    return DataFrame({"seed": seeds, "target": targets, **values})


def draw_edges(
    ax: Axes, values: Array, significant: Array, nodes: Sequence[object], label: str
) -> None:
    """Draw a matrix of nodes, with a dot where it is significant."""
    colors = color_scale(values)
    draw_matrix(ax, values, colors, dict(enumerate(nodes)))
    dots = np.nonzero(significant)[::-1]
    ax.scatter(*dots, min(12, 400 / len(values)), "w", edgecolors="k", linewidths=0.3)
    ends = ("Target", "Seed") if is_directed(np.abs(values)) else ("Node", "Node")
    ax.set(xlabel=ends[0], ylabel=ends[1])
    ax.figure.colorbar(colors, ax=ax, shrink=0.7).set_label(label, parse_math=False)
