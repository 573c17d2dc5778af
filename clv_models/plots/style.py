"""One look for every plot, in Okabe and Ito's colour-blind-safe colours."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure

ACTUAL = "#555555"
MODELS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MODEL = MODELS[0]
_SIZE = (6.4, 3.4)


class Plot(Figure):
    """A figure that a notebook can show without pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def panels(count: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Plot(figsize=_SIZE, layout="constrained")
    all_axes = list(figure.subplots(1, count, squeeze=False)[0])
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="#e6e6e6", linewidth=0.8)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=9)
        axes.yaxis.set_major_formatter(number)
    return figure, all_axes


def label(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set_title(literal(title), loc="left", fontsize=11, fontweight="bold")
    axes.set_xlabel(literal(x), fontsize=9)
    axes.set_ylabel(literal(y), fontsize=9)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=9)


def literal(text: str) -> str:
    """Matplotlib reads what stands between two dollar signs as mathematics."""
    return text.replace("$", r"\$")


def number(value: float, _position: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:g}"
