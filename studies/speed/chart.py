"""The chart at the top of the performance page: a panel for each case, and a bar for each contender."""

from pathlib import Path

from matplotlib.figure import Figure
from race import Entry

_OURS, _THEIRS = "#2a7f3f", "#a9b1ba"


def draw(cases: dict[str, dict[str, Entry]], path: Path) -> None:
    """A contender without a time gets its note in place of a bar."""
    figure = Figure((2.2 * len(cases) + 1.6, 3), layout="constrained")
    panels = figure.subplots(1, len(cases), sharey=True, squeeze=False)[0]
    for axes, (title, entries) in zip(panels, cases.items(), strict=True):
        colours = [_OURS if name == "femgrass" else _THEIRS for name in entries]
        bars = axes.barh(list(entries), [entry.seconds or 0 for entry in entries.values()], color=colours)
        labels = [f"{entry.seconds:.3g}" if entry.seconds else entry.note for entry in entries.values()]
        axes.bar_label(bars, labels, padding=3, fontsize=8)
        axes.set_title(title, fontsize=9, loc="left")
        axes.margins(x=0.22)
        axes.set_xticks([])
        axes.tick_params(length=0, labelsize=9)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    panels[0].invert_yaxis()
    figure.supxlabel("Seconds for the ten lowest modes to 1e-8, on two cores", fontsize=9)
    figure.savefig(path, dpi=110)
