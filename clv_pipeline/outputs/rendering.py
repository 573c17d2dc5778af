"""Figures as small PNG files. A refresh draws hundreds, and matplotlib's own layout would draw each three times."""

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

_DOTS_AN_INCH, _DOTS_IN_A_SERIES = 130, 100
# In inches: a tick label's character, the room for an axis's title, its ticks and the plot's title, and a legend's row.
_CHARACTER, _TITLE, _TICKS, _TOP, _RIGHT, _LEGEND_ROW = 0.078, 0.26, 0.26, 0.32, 0.22, 0.18
_LONGEST_TICK = 12
_LEGEND_COLUMNS = 3
_HIGHLIGHT = "#0072B2"


def rendered(figures: dict[str, "Figure"]) -> dict[str, bytes]:
    return {name: _png(_drawn(figure, _DOTS_AN_INCH)) for name, figure in figures.items()}


def highlighted(figure: "Figure", titles: Mapping[str, str]) -> dict[str, bytes]:
    """For each line that has a title, by its `gid`, a picture in which it stands out. The rest is drawn only once."""
    canvas, (axes,) = _drawn(figure, _DOTS_IN_A_SERIES), figure.axes
    background, lines, pictures = canvas.copy_from_bbox(figure.bbox), {each.get_gid(): each for each in axes.lines}, {}
    caption = axes.text(1, 1.025, "", transform=axes.transAxes, ha="right", color=_HIGHLIGHT, parse_math=False)
    for name, title in titles.items():
        canvas.restore_region(background)
        if name in lines:
            lines[name].set(color=_HIGHLIGHT, linewidth=2.2)
            axes.draw_artist(lines[name])
        caption.set_text(title if name in lines else f"{title}: no forecast")
        axes.draw_artist(caption)
        pictures[name] = _png(canvas)
    return pictures


def _drawn(figure: "Figure", dots_an_inch: int) -> "FigureCanvasAgg":
    from matplotlib.backends.backend_agg import FigureCanvasAgg  # slow to import

    canvas = FigureCanvasAgg(figure)
    figure.set_dpi(dots_an_inch)
    _set_margins(figure)
    canvas.draw()
    return canvas


def _png(canvas: "FigureCanvasAgg") -> bytes:
    from PIL import Image

    image = Image.frombuffer("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba())).convert("RGB")
    image = image.quantize(255, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    # This quick method averages near colours, which would leave the background, as in the corner, slightly grey.
    palette, corner = image.getpalette() or [], image.tobytes()[0]
    palette[3 * corner : 3 * corner + 3] = 255, 255, 255
    image.putpalette(palette)
    image.save(file := io.BytesIO(), "png", compress_level=3)
    return file.getvalue()


def _set_margins(figure: "Figure") -> None:
    """For a row of panels with short labels, from their lengths. Anything else keeps its layout."""
    panels, longest = figure.axes, [_longest_tick(each) for each in figure.axes]
    is_row = all((spec := each.get_subplotspec()) and spec.get_geometry()[:2] == (1, len(panels)) for each in panels)
    if not (is_row and panels[0].get_ylabel() and max(longest) <= _LONGEST_TICK):
        return
    figure.set_layout_engine("none")
    (width, height), entries = figure.get_size_inches(), sum(len(each.texts) for each in figure.legends)
    below = entries and 0.1 + _LEGEND_ROW * -(-entries // _LEGEND_COLUMNS)
    bottom, share = below + _TICKS + _TITLE, width / len(panels)
    for number, (axes, characters) in enumerate(zip(panels, longest, strict=True)):
        start, left = number * share, _TITLE * bool(axes.get_ylabel()) + 0.12 + _CHARACTER * characters
        inner_width, inner_height = share - left - _RIGHT, height - bottom - _TOP
        axes.set_position(((start + left) / width, bottom / height, inner_width / width, inner_height / height))
        beside = (start + _TITLE - 0.05) / width, (bottom + inner_height / 2) / height
        under = (start + left + inner_width / 2) / width, (below + _TITLE - 0.03) / height
        axes.yaxis.set_label_coords(*beside, figure.transFigure)
        axes.xaxis.set_label_coords(*under, figure.transFigure)


def _longest_tick(axes: "Axes") -> int:
    return max(map(len, axes.yaxis.get_major_formatter().format_ticks(list(axes.yaxis.get_majorticklocs()))), default=0)
