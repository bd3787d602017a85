"""Controls joined to their frames: by ipywidgets in a kernel, and by a script on a built page."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from html import escape
from typing import Any

import ipywidgets
from IPython.display import HTML

from ._controls import Bitmap, Choice, Control, Slider, as_control
from ._frames import Frame, render

_MAX_FRAMES = 60  # which keeps a built page under 3 MB

# Frames are in the order of itertools.product, so the controls are the digits of the index.
_SHOW_FRAME = """
let index = 0;
for (const control of this.querySelectorAll('input, select')) {
  const texts = control.dataset.texts.split('\\n');
  index = index * texts.length + Number(control.value);
  if (control.type === 'range') {
    control.nextElementSibling.textContent = texts[control.value];
    control.setAttribute('aria-valuetext', texts[control.value]);
  }
}
this.querySelectorAll('img').forEach((frame, k) => {
  frame.style.display = k === index ? 'block' : 'none';
});
"""

# Clicking a node flips its bit in the menu of bitmaps, which then shows the frame.
_FLIP_BIT = """
const menu = this.closest('.jacktree-explorer').querySelectorAll('input, select')[{place}];
menu.value ^= {bit};
menu.dispatchEvent(new Event('input', {{bubbles: true}}));
"""

# The buttons lie over the nodes of the picture, and show only as a ring when pointed at.
_STYLE = """<style>
.jacktree-picture { position: relative; width: fit-content; max-width: 100%; margin: 0.5em auto 0; }
.jacktree-picture > * { margin-block: 0; }
.jacktree-picture button {
  position: absolute; translate: -50% -50%; width: 44px; height: 44px; margin: 0; padding: 0;
  border: 0; border-radius: 50%; background: none !important; font-size: 0; cursor: pointer;
}
.jacktree-picture button:is(:hover, :focus-visible) { outline: 3px solid #222 !important; }
</style>"""


def explore(
    draw: Callable[..., Any], /, *, alt: str, **controls: Slider | Choice | Iterable[Any]
) -> Any:
    """Show the figure that ``draw`` makes, with a control for each of its arguments.

    If a setting makes a network unstable, the message that says so takes the figure's place.

    Parameters
    ----------
    draw
        Takes one keyword argument for each control and makes one matplotlib figure.
    alt
        What the picture shows, for a reader who cannot see it. The current values are appended.
    **controls
        One or two of :class:`Slider`, :class:`Choice` and :class:`Bitmap`. A plain list of
        numbers stands for a slider, and any other list or a dict for a menu.

    Returns
    -------
    object
        Displays itself when it is the last expression of a notebook cell.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from jacktree.widgets import Slider, explore
    >>> def draw(rho):
    ...     plt.semilogy([rho**n for n in range(30)])
    >>> widget = explore(draw, alt="Geometric decay", rho=Slider([0.2, 0.5, 0.8], "ρ"))
    """
    if not 1 <= len(controls) <= 2:
        raise ValueError(
            f"explore takes one or two controls, such as n=[5, 10, 20]; got {len(controls)}."
        )
    named = {name: as_control(values) for name, values in controls.items()}
    labels = [control._label or name for name, control in named.items()]

    def frame(*position: int) -> Frame:
        values = {}
        setting = []
        for (name, control), label, k in zip(named.items(), labels, position, strict=True):
            values[name] = control._values[k]
            setting.append(f"{label} = {control._texts[k]}")
        return render(draw, values, f"{alt} ({', '.join(setting)})")

    build = _static if os.environ.get("JACKTREE_STATIC_WIDGETS") == "1" else _live
    return build(frame, list(named.values()), labels)


def _buttons(controls: list[Control], frame: Frame) -> Iterator[tuple[int, int, str, str, str]]:
    """For each node to click: which control it sets, the bit it flips, its name and its place."""
    for place, control in enumerate(controls):
        if isinstance(control, Bitmap):
            for node, (left, top) in sorted(frame.nodes.items()):
                bit = len(control._values) >> node  # node 1 is the highest bit of the menu's index
                yield place, bit, f"Fill or empty node {node}", left, top


def _live(frame: Callable[..., Frame], controls: list[Control], labels: list[str]) -> Any:
    """Controls that ask the kernel for one frame at a time."""
    inputs = list(map(_live_control, controls, labels))
    first = frame(*(control._start for control in controls))
    picture = ipywidgets.HTML(_STYLE + first.html())

    def redraw(_: Any) -> None:
        try:
            shown = frame(*(widget.index for widget in inputs)).html()
        except Exception as error:  # Jupyter would only log it, and leave the old picture up
            shown = f"<pre>{escape(f'{type(error).__name__}: {error}')}</pre>"
        picture.value = _STYLE + shown

    def flip(menu: Any, bit: int, _: Any) -> None:
        menu.index ^= bit

    for widget in inputs:
        widget.observe(redraw, "index")
    stage = ipywidgets.Box([picture]).add_class("jacktree-picture")
    for place, bit, name, left, top in _buttons(controls, first):
        button = ipywidgets.Button(description=name, layout={"left": left, "top": top})
        button.on_click(partial(flip, inputs[place], bit))
        stage.children += (button,)
    return ipywidgets.VBox([*inputs, stage])


def _live_control(control: Control, label: str) -> Any:
    options = {
        "options": control._texts,
        "index": control._start,
        "description": label,
        "style": {"description_width": "initial"},
        "layout": {"width": "28em", "max_width": "95%"},
    }
    if isinstance(control, Slider):
        return ipywidgets.SelectionSlider(continuous_update=False, **options)
    return ipywidgets.Dropdown(**options)


def _static(frame: Callable[..., Frame], controls: list[Control], labels: list[str]) -> HTML:
    """Plain HTML controls over every frame."""
    sizes = [len(control._values) for control in controls]
    if math.prod(sizes) > _MAX_FRAMES:
        raise ValueError(
            f"These controls need {math.prod(sizes)} frames, and a built page holds at most "
            f"{_MAX_FRAMES} for one picture. Give them fewer values."
        )
    start = tuple(control._start for control in controls)
    frames = {at: frame(*at) for at in itertools.product(*map(range, sizes))}
    stage = "".join(frames[at].html("block" if at == start else "none") for at in frames)
    for place, bit, name, left, top in _buttons(controls, frames[start]):
        script = escape(_FLIP_BIT.format(place=place, bit=bit))
        stage += f'<button style="left: {left}; top: {top}" onclick="{script}">{name}</button>'
    inputs = "".join(map(_static_control, controls, labels))
    return HTML(
        f'<div class="jacktree-explorer" oninput="{escape(_SHOW_FRAME)}">'
        f'{_STYLE}{inputs}<div class="jacktree-picture">{stage}</div></div>'
    )


def _static_control(control: Control, label: str) -> str:
    texts = list(map(escape, control._texts))
    start = control._start
    shared = f'autocomplete="off" data-texts="{"&#10;".join(texts)}"'
    if isinstance(control, Slider):
        field = (
            f'<input type="range" min="0" max="{len(texts) - 1}" value="{start}" {shared} '
            f'aria-valuetext="{texts[start]}" style="flex: 0 1 16em; min-width: 5em">'
            f'<span aria-hidden="true" style="flex: 0 0 {max(map(len, texts)) + 1}ch">'
            f"{texts[start]}</span>"
        )
    else:
        options = ""
        for k, text in enumerate(texts):
            selected = " selected" if k == start else ""
            options += f'<option value="{k}"{selected}>{text}</option>'
        field = f'<select {shared} style="min-width: 0">{options}</select>'
    return (
        '<label style="display: flex; align-items: center; gap: 0.75em; min-height: 2.2em">'
        f"{escape(label)} {field}</label>"
    )
