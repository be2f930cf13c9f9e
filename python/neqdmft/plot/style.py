"""The look that all figures share. Nothing here changes matplotlib's global settings."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
DPI = 150
_PANEL = (4.0, 2.7)  # inches


def new_panels(count: int, figure: Figure | None = None) -> tuple[Figure, list[Axes]]:
    """Return a figure with a grid of panels; without an empty one to fill, pyplot makes it."""
    columns = 2 if count == 4 else min(count, 3 if count < 10 else 4)
    rows = math.ceil(count / columns)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    scale = 1.5 if count == 1 else 1
    figure.set_size_inches(scale * columns * _PANEL[0], scale * rows * _PANEL[1] + 0.4)
    figure.set_layout_engine("constrained", h_pad=0.08, w_pad=0.08)
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#E6E6E6", linewidth=0.6)
        panel.set_axisbelow(True)
        panel.set_prop_cycle(color=COLORS)
        panel.tick_params(labelsize=9)
        panel.locator_params(nbins=6)
        panel.ticklabel_format(useOffset=False, scilimits=(-3, 4), useMathText=True)
    return figure, panels


def literal(text: str) -> str:
    """Return a user's text so that matplotlib does not take it for mathematics."""
    return text.replace("$", r"\$")
