import json
import re

import numpy as np
import plotly.graph_objects as go
import pytest

from fairamp.report.page import Cell, Page

MARKUP = "</script><b>"


def body(page, tmp_path):
    page.write(tmp_path / "new" / "page.html")
    return (tmp_path / "new" / "page.html").read_text("utf-8").split("<main>")[1].split("</main>")[0]


def figures(html):
    return [json.loads(text) for text in re.findall(r'<script type="application/json">(.*?)</script>', html)]


def test_no_text_becomes_markup(tmp_path):
    page = Page(MARKUP)
    page.heading(MARKUP)
    page.paragraph(MARKUP, "bad")
    page.table([MARKUP], [[MARKUP], [Cell(MARKUP, "good")]])
    html = body(page, tmp_path)
    assert html.count("&lt;/script&gt;&lt;b&gt;") == 6
    assert "<b>" not in html


@pytest.mark.parametrize("kind", [dict, go.Figure])
def test_only_templates_keep_their_markup_in_a_figure(tmp_path, kind):
    page = Page("")
    trace = {"name": "<a>\n%{y}", "text": np.array(["<b>"]), "hovertemplate": "%{text}<extra></extra>"}
    page.figure(kind(data=[trace]))
    [figure] = figures(body(page, tmp_path))
    assert figure["data"][0]["name"] == "&lt;a&gt;<br>&#37;{y}"
    assert figure["data"][0]["text"] == ["&lt;b&gt;"]
    assert figure["data"][0]["hovertemplate"] == trace["hovertemplate"]


def test_a_missing_number_becomes_a_gap(tmp_path):
    page = Page("")
    page.figure({"data": [{"y": [np.float32(1), float("nan"), np.inf]}]})
    assert figures(body(page, tmp_path))[0]["data"][0]["y"] == [1, None, None]
