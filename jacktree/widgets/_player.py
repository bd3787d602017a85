"""Sample paths, played on the drawing of a network.

Matplotlib draws each panel twice: as part of a PNG still, and as an SVG whose named parts
``_player.js`` moves. The HTML holds the still, and the script replaces it once it has loaded. So
a viewer that strips scripts shows the still, and one that inserts HTML in any way runs the player.
"""

import base64
import io
import json
import re
import textwrap
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike
from PIL import Image, ImageOps

from .._support.interrupts import held
from .._support.messages import printable
from ..model import Chain, Network
from ..plots import BLUE, GREY
from ..plots._labels import untangle
from ..plots._layout import layout
from ..plots._parts import caption_height, draw_caption, draw_parts, node_captions
from ..samplers import Path

_Law = Callable[[np.ndarray], ArrayLike]
_INCHES = 0.7  # for each unit of the layout
_MOST_PATHS = 6  # side by side
_FLOOR = 0.3  # of a queue's box, above the centre of its node
_TALL = 0.85  # the box's height ...
_WIDE = 0.3  # ... and its width
_CAPTION = _FLOOR + _TALL + 0.3  # a node's caption stands over the box and its count
_CHART = 0.75  # the height of the history under the network
_MOST_DRAWN = 30  # customers that can be told apart in a box
_STYLE = {
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "",
    "text.parse_math": False,
    "ytick.color": GREY,
    "ytick.labelsize": 8,
    "ytick.major.size": 0,
}
_SVG_EXTRAS = r"(?s)^.*?(?=<svg)|<metadata>.*?</metadata>|<style.*?</style>"


@dataclass(frozen=True, repr=False)
class _Player:
    html: str
    png: str
    alt: str
    width: int

    def __repr__(self) -> str:
        return printable(f"<Player: {self.alt}>")

    def _repr_mimebundle_(self, **_: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data = {"text/html": self.html, "image/png": self.png, "text/plain": repr(self)}
        return data, {"image/png": {"alt": self.alt, "width": self.width}}


def play(
    net: Network | Chain,
    paths: Path | Sequence[Path],
    *,
    alt: str,
    titles: str | Sequence[str] | None = None,
    law: _Law | Sequence[_Law | None] | None = None,
    backwards: bool = False,
) -> Any:
    """Play paths on the drawing of a network, with queues that fill and drain.

    Parameters
    ----------
    net
        The network or `Chain` on which the paths were drawn. With several servers, or a chain,
        the arrows show the rates in the current state.
    paths
        One `Path`, or a list to play side by side, on one clock and one scale.
    alt
        What the picture shows, for a reader who cannot see it.
    titles
        A title for each path. Use Unicode, not TeX.
    law
        What to write on the arrows in place of the rates: a function from the state to a
        number for each of ``net.edges``, or one such function (or None) for each path. It is not
        asked about the state at which playing stops, where the arrows stay as they were.
    backwards
        Play from the end to the start, with customers moving against the arrows.

    Returns
    -------
    object
        Displays itself when it is the last expression of a notebook cell. It needs no kernel.
        Where scripts cannot run, it is a still of each path's last state.

    Examples
    --------
    >>> import jacktree as jt
    >>> from jacktree.widgets import play
    >>> net = jt.examples.tandem(1, [5, 4])
    >>> play(net, jt.sample_paths(net, jt.SharedBuffer(9), seed=1), alt="Node 2 fills.")
    <Player: Node 2 fills.>
    """
    if not isinstance(net, Network | Chain):
        raise TypeError(f"play takes a Network first, or a Chain, and then its paths; got {net!r}.")
    paths = list(paths) if isinstance(paths, Sequence) else [paths]
    if not 1 <= len(paths) <= _MOST_PATHS:
        raise ValueError(
            f"play shows from 1 to {_MOST_PATHS} paths side by side; got {len(paths)}."
        )
    if not isinstance(alt, str) or not alt.strip():
        raise ValueError(f"alt must say in words what the picture shows; got {alt!r}.")

    # Give each path a title and a law.
    if titles is None:
        titles = [""] * len(paths)
    if isinstance(titles, str):
        titles = [titles]
    titles = list(titles)
    laws = list(law) if isinstance(law, Sequence) else [law] * len(paths)
    if not all(each is None or callable(each) for each in laws):
        raise TypeError(f"law must be a function of the state, such as lambda x: ...; got {law!r}.")
    for name, count in [("titles", len(titles)), ("law", len(laws))]:
        if count != len(paths):
            raise ValueError(f"{name} needs one for each path: {len(paths)}, not {count}.")

    # Draw every panel to one scale.
    panels = [_panel(net, *each, backwards) for each in zip(paths, titles, laws, strict=True)]
    scale = {
        "queue": max(int(path.states.max()) for path in paths),
        "total": max(int(path.states.sum(axis=1).max()) for path in paths),
        "moves": max(len(path.jumps) for path in paths),
        "rate": max(abs(float(x)) for panel in panels for row in panel["laws"] for x in row) or 1,
    }
    with matplotlib.style.context(["default", _STYLE]):
        stills = [_pictures(net, *each, scale) for each in zip(paths, panels, strict=True)]
    still = _side_by_side(stills)
    width = still.width // 2  # it has two pixels for each on the page
    png = io.BytesIO()
    still.save(png, format="png")
    picture = base64.b64encode(png.getvalue()).decode()

    # The image carries the script and its data.
    data = {"edges": net.edges, "panels": panels, "scale": scale, "style": _asset("_player.css")}
    packed = base64.b64encode(zlib.compress(json.dumps(data).encode())).decode()
    html = (
        f'<div class="jacktree-player"><img alt="{escape(alt)}" width="{width}" '
        f'style="max-width: 100%" data-paths="{packed}" onload="{escape(_asset("_player.js"))}" '
        f'src="data:image/png;base64,{picture}"></div>'
    )
    return _Player(html, picture, alt, width)


def _asset(name: str) -> str:
    return files("jacktree.widgets").joinpath(name).read_text(encoding="utf-8")


def _side_by_side(stills: list[Image.Image]) -> Image.Image:
    """One image in 256 colours. The stills have the same width, and stand on one line."""
    size = max(still.size for still in stills)
    padded: list[Any] = [
        ImageOps.pad(still, size, color="white", centering=(0, 1)) for still in stills
    ]
    row = Image.fromarray(np.hstack(padded)).convert("RGB")
    return row.quantize(256, Image.Quantize.MAXCOVERAGE)


def _panel(
    net: Network | Chain, path: Any, title: Any, law: Any, backwards: bool
) -> dict[str, Any]:
    """What the script needs to know of one path, in the order of playing."""
    if not isinstance(path, Path):
        raise TypeError(f"play needs paths from sample_paths; got {path!r:.80}.")
    if not (
        len(path.jumps)
        and np.max(path.jumps) < len(net.edges)
        and np.array_equal(np.diff(path.states, axis=0), net.jumps[path.jumps])
    ):
        raise ValueError(f"{path!r} does not follow the edges of this network.")
    if law is None and (isinstance(net, Chain) or set(net.servers) != {1}):
        law = net.rates_in

    # Find the arrows' labels once for each state, and keep each distinct row of them once.
    order = slice(None, None, -1 if backwards else 1)
    with held():  # here NumPy would turn Ctrl-C into a TypeError
        states, visits = np.unique(path.states[order][:-1], axis=0, return_inverse=True)
    rows: dict[tuple[str, ...], int] = {}
    row_of = []
    for x in states:
        numbers = np.asarray(net.rates if law is None else law(x.copy()), dtype=float)
        if numbers.shape != (len(net.edges),) or not np.isfinite(numbers).all():
            raise ValueError(
                f"law must give a finite number for each of the {len(net.edges)} edges; "
                f"at {x.tolist()} it gave {numbers.tolist()}."
            )
        labels = tuple(f"{number:.3g}" for number in numbers)
        row_of.append(rows.setdefault(labels, len(rows)))
    return {
        "title": str(title),
        "start": path.states[order][0].tolist(),
        "jumps": path.jumps[order].tolist(),
        "laws": list(rows),
        "lawAt": np.array(row_of)[visits.ravel()].tolist(),
        "backwards": bool(backwards),
        "overflowed": bool(path.overflowed),
    }


def _pictures(
    net: Network | Chain, path: Path, panel: dict[str, Any], scale: dict[str, Any]
) -> Image.Image:
    """Draw a path at its last state. Put the SVG in ``panel``, and return the still."""
    figure = Figure(dpi=200)
    ax = figure.add_axes((0, 0, 1, 1))

    # The network, with each arrow as thick as its rate.
    captions = node_captions(net, 13)
    headroom = caption_height(captions) / _INCHES
    at = layout(net, spacing=2.2 + headroom)
    last = 0 if panel["backwards"] else -1
    labels = panel["laws"][panel["lawAt"][last]]
    on_arrows = draw_parts(net, ax, at, dict(zip(net.edges, labels, strict=True)))
    for arrow, label in zip(ax.patches, labels, strict=False):  # the arrows come first
        arrow.set_linewidth(0.7 + 2.3 * abs(float(label)) / scale["rate"])

    # Over each node, its queue and its caption.
    lengths = path.states[-1]
    bars = [_queue(ax, i, at[i], lengths[i - 1], scale["queue"]) for i in net.nodes]
    for i, text in captions.items():
        x, y = at[i]
        draw_caption(ax, x, y + _CAPTION, text)

    # Under the network, its history. The margins leave room for longer labels than these.
    left = ax.get_xlim()[0] - 0.25
    right = ax.get_xlim()[1] + 0.25
    bottom = ax.get_ylim()[0] - 1.2
    top = max(y for _, y in at.values()) + _CAPTION + headroom + 0.05
    totals = path.states.sum(axis=1)
    if panel["backwards"]:
        totals = totals[::-1]
    box = (left + 0.55, bottom + 0.35, right - left - 0.7, _CHART)
    veil = _history(ax.inset_axes(box, transform=ax.transData), totals, scale)
    for artist in ax.get_children():
        artist.set_clip_on(False)

    def saved(top: float, kind: str) -> io.BytesIO:
        ax.set(xlim=(left, right), ylim=(bottom, top))
        figure.set_size_inches((right - left) * _INCHES, (top - bottom) * _INCHES)
        untangle(ax, on_arrows)
        file = io.BytesIO()
        figure.savefig(file, format=kind)
        return file

    # The SVG has full queues, which the script scales. Panels share a page, so it has no ids.
    svg = saved(top, "svg").getvalue().decode()
    panel["svg"] = re.sub(_SVG_EXTRAS, "", svg).replace("<g id=", "<g data-part=")

    # The still has the last queues, the whole history and a title.
    for bar, length in zip(bars, lengths, strict=True):
        bar.set_height(_TALL * length / scale["queue"])
    veil.set_visible(False)
    title = textwrap.fill(panel["title"], int(8 * (right - left)))
    ax.text((left + right) / 2, top + 0.05, title, ha="center", va="bottom", size=10)
    return Image.open(saved(top + 0.1 + 0.25 * len(title.splitlines()), "tiff"))  # quick to write


def _queue(ax: Axes, node: int, centre: np.ndarray, length: int, room: int) -> Rectangle:
    """Draw a full queue above a node, write its length, and return its bar."""
    x, y = centre
    left = x - _WIDE / 2
    right = x + _WIDE / 2
    floor = y + _FLOOR
    top = floor + _TALL
    bar = Rectangle((left, floor), _WIDE, _TALL, fc=BLUE, gid=f"queue-{node}")
    ax.add_patch(bar)
    if room <= _MOST_DRAWN:
        ax.hlines(np.linspace(floor, top, room + 1), left, right, "white", lw=0.4)
    ax.plot([left, left, right, right], [top, floor, floor, top], c=GREY, lw=0.8, zorder=2.5)
    count = ax.text(x, top + 0.07, str(length), ha="center", color=BLUE, weight="bold")
    count.set_gid(f"count-{node}")
    return bar


def _history(chart: Axes, totals: np.ndarray, scale: dict[str, Any]) -> Rectangle:
    """Plot the number of customers against time. Return the veil that the script draws back."""
    moves = scale["moves"]
    ends = (0, scale["total"])
    chart.plot(totals, color=BLUE, lw=1.2, clip_on=False)
    chart.set(xlim=(0, moves), ylim=ends, xticks=[], yticks=ends, yticklabels=ends)
    chart.set_xlabel(f"customers in all, over {moves:,} moves", size=8, color=GREY)
    veil = chart.axvspan(0, 1.005 * moves, -0.04, 1.04, facecolor="white", alpha=0.85)
    veil.set(gid="veil", zorder=2.2, clip_on=False)  # over the line, and under the axes
    return veil
