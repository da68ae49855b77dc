"""One HTML page with text, tables and Plotly figures, which needs no other file and no network.

Names come from users' files, so every string is shown as plain text, in figures too. The exceptions are
Plotly's `hovertemplate` and `texttemplate`: keep names out of those, and refer to `%{text}` or
`%{fullData.name}` there. A line break in a figure's text is written "\\n".
"""

import base64
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

import numpy as np

Tone = Literal["plain", "muted", "good", "warning", "bad"]
Figure = Mapping[str, Any]  # Plotly's {"data": [...], "layout": {...}}, with lists or NumPy arrays

# From the Okabe-Ito palette, which readers with colour-blindness can tell apart.
RULE_COLOURS = {"waterfill": "#0072b2", "primal": "#009e73", "dual": "#e69f00", "none": "#cc79a7"}
INK = "#1f2933"
MUTED = "#66727f"
LIMIT = "#c62828"

_AXIS = {
    "gridcolor": "#e9edf1",
    "linecolor": "#c3cbd4",
    "tickcolor": "#c3cbd4",
    "zeroline": False,
    "automargin": True,
    "title": {"standoff": 10, "font": {"size": 13, "color": MUTED}},
}
_LOOK = {
    "font": {"family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "size": 13, "color": INK},
    "colorway": [*RULE_COLOURS.values(), "#56b4e9", "#d55e00", MUTED],
    "margin": {"l": 60, "r": 20, "t": 36, "b": 44},
    "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
    "hoverlabel": {"bgcolor": "white", "font": {"color": INK}, "namelength": -1},
    "xaxis": _AXIS | {"showline": True, "ticks": "outside"},
    "yaxis": _AXIS | {"ticklabelstandoff": 4},
}
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


@dataclass(frozen=True)
class Cell:
    """A table cell that stands out."""

    text: str
    tone: Tone


def rule_colour(rule: str) -> str:
    """Return the colour that a rule has in every figure."""
    return RULE_COLOURS.get(rule, MUTED)


class Page:
    """Blocks, in the order in which they are added."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._blocks = [f"<h1>{escape(title)}</h1>"]
        self._scripts = ["page"]

    def heading(self, text: str) -> None:
        self._blocks.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str, tone: Tone = "plain") -> None:
        """Add a paragraph. The tones good, warning and bad set it in a coloured box."""
        self._blocks.append(f'<p class="{tone}">{escape(text)}</p>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str | Cell]], *, labels: int = 1) -> None:
        """Add a table. The first `labels` columns are set to the left, and the rest to the right."""

        def row(tag: str, cells: Sequence[str | Cell]) -> str:
            html = ""
            for column, given in enumerate(cells):
                cell = given if isinstance(given, Cell) else Cell(given, "plain")
                kind = "label" if column < labels else "number"
                html += f'<{tag} class="{kind} {cell.tone}">{_swatch(cell.text)}{escape(cell.text)}</{tag}>'
            return f"<tr>{html}</tr>"

        body = "\n".join(row("td", cells) for cells in rows)
        self._blocks.append(
            f'<div class="table"><table><thead>{row("th", header)}</thead><tbody>{body}</tbody></table></div>'
        )

    def figure(self, figure: Any, *, height: int = 380, script: str = "") -> None:
        """Add a `Figure`, or one from `plotly.graph_objects`, in the page's own look.

        `script` names a JavaScript file in this package, without its suffix, that draws the figure.
        """
        spec = figure if isinstance(figure, Mapping) else figure.to_plotly_json()
        plot = f'<div class="plot" style="height:{height}px"></div>'
        self._blocks.append(f'<figure data-script="{script}">{plot}{_data_block(spec)}</figure>')
        if script and script not in self._scripts:
            self._scripts.append(script)

    def rule_switch(self, rules: Sequence[str]) -> None:
        """Add buttons, which stay in view, to choose among the blocks added under `only_for`."""
        buttons = "".join(
            f'<label><input type="radio" name="rule" value="{escape(rule)}"{" checked" * (rule == rules[0])}>'
            f"{_swatch(rule)}{escape(rule)}</label>"
            for rule in rules
        )
        hidden = " hidden" * (len(rules) < 2)
        self._blocks.append(f'<nav{hidden}><span class="muted">Show the details of</span>{buttons}</nav>')

    @contextmanager
    def only_for(self, rule: str) -> Iterator[None]:
        """Show the blocks added within this context only while `rule` is chosen."""
        self._blocks.append(f'<div data-rule="{escape(rule)}" hidden>')
        yield
        self._blocks.append("</div>")

    def write(self, path: Path) -> None:
        assets = files("fairamp.report")
        plotly = files("plotly").joinpath("package_data", "plotly.min.js")
        parts = [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<title>{escape(self._title)}</title>\n<link rel="icon" href="data:,">',
            f"<style>\n{assets.joinpath('page.css').read_text('utf-8')}</style>\n</head>\n<body>\n<main>",
            *self._blocks,
            f"</main>\n<script>{plotly.read_text('utf-8')}</script>",
            f"<script>\nconst LOOK = {json.dumps(_LOOK)};",
            *(assets.joinpath(f"{script}.js").read_text("utf-8") for script in self._scripts),
            "</script>\n</body>\n</html>\n",
        ]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(parts), encoding="utf-8", errors="replace")


def _swatch(text: str) -> str:
    return f'<i style="background:{RULE_COLOURS[text]}"></i>' if text in RULE_COLOURS else ""


def _data_block(value: Any) -> str:
    text = json.dumps(_plain(value), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f'<script type="application/json">{text}</script>'


def _plain(value: Any) -> Any:
    """Return `value` as JSON's types, with text that Plotly reads neither as markup nor as a template."""
    if isinstance(value, str):
        return escape(value, quote=False).replace("%{", "&#37;{").replace("\n", "<br>")
    if isinstance(value, Mapping):
        return {
            key: item if key in ("hovertemplate", "texttemplate") else _plain(item)
            for key, item in value.items()
            if key != "template"
        }
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size and value.ndim:
        compact = value.dtype.itemsize <= 4 and value.dtype != np.float16
        array = np.ascontiguousarray(value, value.dtype.newbyteorder("<") if compact else "<f8")
        shape = ",".join(map(str, array.shape))
        return {"dtype": array.dtype.str[1:], "bdata": base64.b64encode(array.data).decode(), "shape": shape}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value
