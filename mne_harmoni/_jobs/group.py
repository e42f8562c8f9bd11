"""The group analysis of a cohort's saved results."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from scipy.stats import ttest_rel

from .. import viz
from .._mne.checks import listing
from .._mne.containers import spectral_container
from .._mne.graphs import Graph, as_graph
from .._signal.coupling import Network
from ..stats import baseline_change_test, compare_networks
from .folders import is_whole, read_record, tag, writing
from .page import HARMONI, Section, bullets, paragraphs, table
from .tables import read_network, write_csv

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_ROWS = 15


def write_group(
    out: Path, summary: "DataFrame", settings: dict[str, Any], overwrite: bool
) -> tuple[Path, str]:
    """Write the group's folder; return it, and why it has no statistics, if so."""
    done = summary[summary.status != "failed"]
    members = {
        name: (read_record(out / name) or {}).get("input")
        for name in sorted(done.recording)
    }
    failed = sorted(summary[summary.status == "failed"].path)
    record = {"members": members, "failed": failed, "settings": settings}
    folder = _folder(out, record, overwrite)
    old = read_record(folder) or {}
    if (
        not overwrite
        and all(old.get(key) == record[key] for key in record)
        and is_whole(folder, old)
    ):
        return folder, old["refusal"]

    summary = summary.assign(
        status=summary.status.where(summary.status == "failed", "done")
    )
    page = Section(mne.Report(title="mne-harmoni: group", verbose=False), "Group")
    page.html(
        "Recordings", table(summary.drop(columns="path").astype({"n_nodes": float}))
    )
    notes, refusal, changed = [], "", None
    means: dict[str, Any] = {}
    if max(Counter(members.values()).values(), default=0) > 1:
        notes.append(
            "Some recordings have identical contents, and each of them counts."
        )
    try:
        nodes = _shared_nodes([out / name for name in members], notes)
    except ValueError as error:
        refusal = f"No group statistics: {error}"
        page.html("Statistics", paragraphs(refusal))
    else:
        means, changed = _compare([out / name for name in members], nodes)
        _describe(page, done, means, changed, notes)
    with writing(folder, means, page.report, record | {"refusal": refusal}) as draft:
        write_csv(summary, draft / "summary.csv")
        if changed is not None:
            write_csv(changed, draft / "changed_edges.csv")
    return folder, refusal


def _folder(out: Path, record: dict[str, Any], overwrite: bool) -> Path:
    """Return ``group``, unless another cohort's results are there."""
    plain, old = out / "group", read_record(out / "group")
    if not plain.exists():
        return plain
    if old and "members" in old:
        grown = old["members"].items() <= record["members"].items()
        if overwrite or (grown and old["settings"] == record["settings"]):
            return plain
    return out / f"group-{tag(repr([record['members'], record['settings']]))}"


def _shared_nodes(folders: Sequence[Path], notes: list[str]) -> Graph:
    """Return an empty graph with the nodes that all recordings have."""
    if len(folders) < 2:
        raise ValueError("they need two or more finished recordings.")
    names = [as_graph(read_network(folder, "cross")).names for folder in folders]
    count = Counter(name for own in names for name in own)
    shared = [name for name in names[0] if count[name] == len(names)]
    if len(shared) < max(2, np.median([len(own) for own in names]) / 2):
        odd = min(
            range(len(names)), key=lambda i: sum(count[name] for name in names[i])
        )
        raise ValueError(
            f"the recordings share only {len(shared)} channels or labels by name, and "
            f"{folders[odd].name} fits least. Run recordings of one kind together."
        )
    if len(shared) < len(count):
        notes.append(
            "Left out, as not everyone has them: "
            f"{listing(sorted(set(count) - set(shared)))}."
        )
    return Graph(np.empty((0, 0)), shared, True, {"n_nodes": len(shared)})


def _compare(
    folders: Sequence[Path], nodes: Graph
) -> tuple[dict[str, Any], "DataFrame"]:
    """Return the mean networks, and a row for each edge that changed."""
    import pandas as pd

    means, changed = {}, []
    for key in ("fundamental", "harmonic", "cross"):
        stacks = []
        for name in (key, f"{key}_corrected")[: 1 + (key != "fundamental")]:
            graphs = [
                as_graph(read_network(folder, name)).aligned(nodes, name)
                for folder in folders
            ]
            stacks.append([graph.values for graph in graphs])
            means[name] = _mean(graphs, nodes.names)
        if len(stacks) == 2:
            before, after = stacks
            test = compare_networks(
                before, after, standardize=False, directed=key == "cross"
            )
            rows, columns = np.nonzero(
                test.significant if key == "cross" else np.triu(test.significant)
            )
            old, new = (
                as_graph(means[name]).values[rows, columns]
                for name in (key, f"{key}_corrected")
            )
            ends = np.array(nodes.names, object)
            edges = {
                "network": key,
                "seed": ends[rows],
                "target": ends[columns],
                "before": old,
                "after": new,
            }
            changed.append(
                pd.DataFrame(
                    edges
                    | {
                        "t": test.t[rows, columns],
                        "pvalue": test.pvalues[rows, columns],
                    }
                )
            )
    return means, pd.concat(changed).sort_values("pvalue", kind="stable")


def _mean(graphs: Sequence[Graph], names: list[str]) -> Any:
    attrs = graphs[0].attrs
    values = np.ma.masked_invalid([graph.values for graph in graphs]).mean(axis=0)
    fundamental, limits = (
        np.mean([graph.attrs[key] for graph in graphs], axis=0).tolist()
        for key in ("fundamental", "bands")
    )
    m, n = map(int, attrs["ratio"])
    bands = {1: tuple(fundamental), m: tuple(limits[:2]), n: tuple(limits[2:])}
    network = Network((m, n), attrs["method"], attrs["correction"])
    return spectral_container(
        values.filled(np.nan).ravel(), names, network, bands, n_recordings=len(graphs)
    )


def _asymmetry(done: "DataFrame") -> list[str]:
    before, after = done.asymmetry_before.to_numpy(), done.asymmetry_after.to_numpy()
    lines = [
        f"The cross network's mean asymmetry went from {before.mean():.2f} to "
        f"{after.mean():.2f}."
    ]
    if np.ptp(after - before) > 1e-9:
        test = ttest_rel(after, before)
        lines[0] += (
            f" Paired t({test.df}) = {test.statistic:.2f}, p = {test.pvalue:.2g}."
        )
        if len(before) >= 4:
            fit = baseline_change_test(before, after)
            lines.append(
                "Its relative change correlates with its baseline at r = "
                f"{fit.r:.2f}, where arithmetic alone gives {fit.r_null:.2f} (p = "
                f"{fit.pvalue:.2g})."
            )
    return lines


def _describe(
    page: Section,
    done: "DataFrame",
    means: dict[str, Any],
    changed: "DataFrame",
    notes: list[str],
) -> None:
    attrs = means["cross_corrected"].attrs
    page.html("Asymmetry", paragraphs(*_asymmetry(done)))
    for key, title in (
        ("cross", "Mean cross-frequency network"),
        ("harmonic", "Mean harmonic-band network"),
    ):
        figure = viz.plot_comparison(means[key], means[f"{key}_corrected"], show=False)
        page.figure(
            title, figure, "Bands are each person's own; the axes give their mean."
        )
    fell = int((changed.t < 0).sum())
    lead = f"{fell} edges fell and {len(changed) - fell} rose; see changed_edges.csv."
    page.html(
        "Edges that changed",
        paragraphs(lead)
        + table(changed.head(_MOST_ROWS).round({"before": 3, "after": 3}))
        * bool(len(changed)),
    )
    if notes:
        page.html("Warnings", bullets(notes))
    methods = (
        f"The networks of {len(done)} recordings, each at its own bands, were matched "
        f"by node name and averaged. The correction was {attrs['correction']}; each "
        "recording's report gives its methods. Each edge's Fisher-transformed values "
        "before and after were compared by a two-sided paired t-test, "
        "Bonferroni-corrected within each network, at 0.05 (Idaji et al. 2022)."
    )
    page.html("Methods", paragraphs(methods) + bullets([HARMONI]))
