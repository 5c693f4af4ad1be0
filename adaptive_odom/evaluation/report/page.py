"""A page of HTML that needs no other file and no network. Every text passes through `escape`."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from adaptive_odom.evaluation.report.figures import rendered

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(title: str, parts: Iterable[str]) -> str:
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    body = "\n".join(parts)
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<title>{escape(title)}</title>
<style>{style}</style>
</head>
<body>
<h1>{escape(title)}</h1>
{body}
</body>
</html>
"""


def element(tag: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{tag}{attribute}>{escape(text)}</{tag}>"


def link(text: str, *path: str) -> str:
    return f'<a href="{quote("/".join(path))}">{escape(text)}</a>'


def facts(lines: Iterable[tuple[str, str]]) -> str:
    return f"<dl>{''.join(element('dt', name) + element('dd', text) for name, text in lines)}</dl>"


def glossary(meanings: dict[str, str], labels: Iterable[str]) -> str:
    """The meanings of the terms that the labels begin with."""
    shown = [label.lower() for label in labels]
    terms = [t for t in meanings if any(label.startswith(t.lower()) for label in shown)]
    return f'<div class="note">{facts((term, meanings[term]) for term in terms)}</div>'


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """`rows` hold finished `td` elements."""
    lines = ["".join(element("th", name) for name in header), *("".join(row) for row in rows)]
    return f'<div class="wide"><table><tr>{"</tr><tr>".join(lines)}</tr></table></div>'


def picture(heading: str, caption: str, figure: Any) -> str:
    source = "data:image/svg+xml;base64," + base64.b64encode(rendered(figure, "svg")).decode()
    image = f'<img alt="{escape(heading)}" src="{source}">'
    return element("h2", heading) + element("p", caption, "note") + image
