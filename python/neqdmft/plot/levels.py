"""Levels, such as thermal values, beside the curves of a run."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from neqdmft.errors import InputError
from neqdmft.plot.style import literal


def draw_levels(figure: Figure, values: Mapping[str, float], label: str, dashes: str) -> Figure:
    """Draw a horizontal line for each value that has a curve, in the latest such curve's colour."""
    drawn = False
    for panel in figure.axes if isinstance(figure, Figure) else []:
        latest = {str(line.get_gid()): line for line in panel.lines}
        for index, name in enumerate(name for name in latest if name in values):
            value, color = values[name], latest[name].get_color()
            legend = "" if index else literal(label)
            panel.axhline(value, color=color, linestyle=dashes, linewidth=1.1, label=legend)
            low, high = panel.get_ylim()
            margin = 0.04 * (max(high, value) - min(low, value))
            panel.set_ylim(min(low, value - margin), max(high, value + margin))
            if label and (not drawn or panel.get_legend()):
                panel.legend(fontsize=9, edgecolor="#CCCCCC", framealpha=0.85)
            drawn = True
    if not drawn:
        raise InputError(
            f"the figure must come from result.plot(), with a curve of one of: {', '.join(values)}"
        )
    return figure
