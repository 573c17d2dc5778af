"""One look for every plot, in Okabe and Ito's colour-blind-safe colours."""

import io
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any

from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from clv_models.estimation.bootstrap import Bootstrap

ACTUAL = "#555555"
MODELS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MODEL, PALE = MODELS[0], MODELS[-1]
_DASHES = ("-", "--", "-.", (0, (1, 1)))
_WIDTH = 6.4


class Plot(Figure):
    """A figure that a notebook can show without pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def panels(count: int = 1, height: float = 3.4, stacked: bool = False) -> tuple[Figure, list[Axes]]:
    figure = Plot(figsize=(_WIDTH, height), layout="constrained")
    all_axes = list(figure.subplots(*((count, 1) if stacked else (1, count)), squeeze=False).flat)
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="#e6e6e6", linewidth=0.8)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=9)
        axes.yaxis.set_major_formatter(number)
    return figure, all_axes


def label(axes: Axes, title: str, x: str, y: str, legend_below: bool = False) -> None:
    axes.set_title(literal(title), loc="left", fontsize=11, fontweight="bold", y=1.0)
    axes.set_xlabel(literal(x), fontsize=9)
    axes.set_ylabel(literal(y), fontsize=9)
    entries = len(axes.get_legend_handles_labels()[0])
    if entries and (legend_below or entries > 4):
        axes.figure.legend(frameon=False, fontsize=8, loc="outside lower center", ncols=3)
    elif entries:
        axes.legend(frameon=False, fontsize=9)


def literal(text: str) -> str:
    """Escape dollar signs, as Matplotlib reads what stands between two of them as mathematics."""
    return text.replace("$", r"\$")


def number(value: float, _position: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:g}"


def share(value: float, _position: float) -> str:
    return f"{value * 100:g}%"


def lines() -> Iterator[tuple[str, Any]]:
    """A colour and dashes for each line, so that they differ in grey print too."""
    return zip(cycle(MODELS), cycle(_DASHES))


def date_ticks(axes: Axes) -> None:
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, show_offset=False))


def fit_of(fit_or_bootstrap: Any) -> Any:
    return fit_or_bootstrap.fit if isinstance(fit_or_bootstrap, Bootstrap) else fit_or_bootstrap


def named(fits: Any) -> dict[str, Any]:
    """Fits by their label. Those of one family are numbered."""
    if isinstance(fits, Mapping):
        return dict(fits)
    fits = list(fits) if isinstance(fits, Sequence) else [fits]
    titles = [fit_of(each).model.title for each in fits]
    return {f"{title} ({i + 1})" if titles.count(title) > 1 else title: fits[i] for i, title in enumerate(titles)}


def count_ticks(axes: Axes, max_count: int) -> None:
    """Label the x axis with counts, the last being "`max_count` or more"."""
    step = math.ceil(max_count / 12)
    ticks = list(range(0, max_count - step + 1, step))
    axes.set_xticks([*ticks, max_count], [*map(str, ticks), f"{max_count}+"])
