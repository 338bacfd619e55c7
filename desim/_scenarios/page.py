"""An experiment as one HTML page, which loads nothing and runs nothing."""

import io
import warnings
from base64 import b64encode
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any

from desim._display import html_table
from desim._scenarios.drawing import Named, draw_narrowing, draw_scenarios
from desim._scenarios.table import Table

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2126; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin-bottom: 0 }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .5rem }
h3 { font-size: 1rem; margin: 1.5rem 0 0 }
p { color: #4a535c; margin: .4rem 0 }
.figures, .words { overflow-x: auto; margin: .8rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .8rem; border-bottom: 1px solid #dde1e5; text-align: left;
         vertical-align: top }
thead th { border-bottom: 2px solid #1c2126 }
.figures td + td, .figures th + th { text-align: right }
.figures td + td { white-space: nowrap }
ul { background: #fff6e0; border-left: 4px solid #d98e04; padding: .6rem 1rem .6rem 2rem }
.plots { display: flex; flex-wrap: wrap; gap: 1rem; align-items: start; break-inside: avoid }
.plots img { flex: 1 1 24rem; min-width: 0; max-width: 35rem; width: 100% }
"""


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def bullets(texts: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"


def table(cells: Table, *, figures: bool = True) -> str:
    return f'<div class="{"figures" if figures else "words"}">{html_table(*cells)}</div>'


def plots(output: str, estimates: Named, varied: str) -> str:
    height = min(max(3.2, 1 + 0.2 * len(estimates)), 6.0)
    images = (
        _image(lambda ax: draw_scenarios(ax, estimates, varied), height, f"{output} by scenario"),
        _image(
            lambda ax: draw_narrowing(ax, estimates, varied),
            height,
            f"How the confidence intervals of {output} narrowed",
        ),
    )
    return f'<h3>{escape(output)}</h3><div class="plots">{"".join(images)}</div>'


def _image(draw: Callable[[Any], Any], height: float, description: str) -> str:
    """As an image, and not as inline SVG, a picture can neither run nor restyle anything."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    picture = io.BytesIO()
    # The browser draws the text, so it may be in a script that Matplotlib's font lacks.
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "desim", "text.usetex": False}
    with rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not|constrained_layout")
        figure = Figure(figsize=(5.8, height), layout="constrained")
        draw(figure.add_subplot()).spines[["top", "right"]].set_visible(False)
        figure.savefig(picture, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{b64encode(picture.getvalue()).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'


def document(title: str, parts: Sequence[str]) -> str:
    """`parts` come from the functions above."""
    page = "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            f"<h1>{escape(title)}</h1>",
            *parts,
            "</body>\n</html>\n",
        ]
    )
    return page.encode(errors="backslashreplace").decode()
