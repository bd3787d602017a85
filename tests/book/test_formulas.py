"""Very tall formulas are whole. `test_pages` checks those that the book has."""

import pytest
from formulas import clipped

TALL = [
    r"\left(\frac{\lambda}{\bar\lambda}\right)^{U^{2^k}}",
    r"\sum_{i_{j_k}=1}^{n^{2^k}} \int_0^\infty \sqrt{\frac{\hat W^2}{\bar\mu_j}}",
    r"\underbrace{f_j}_{y_g} + \overbrace{\bigg(b\bigg)^{T}}^{\bar H^2}",
    r"\begin{pmatrix} 1 \\ 2 \\ 3 \end{pmatrix}^{\top}_{j}",
    " + ".join([r"\Big(\dfrac{a}{b}\Big)^N"] * 30),
]
PLACES = [
    "{}",
    '<div class="pst-scrollable-table-container"><table class="table"><tr><td>{}</table></div>',
    '<div class="cell_output"><div class="output text_html"><div class="jacktree-table">'
    "<table><tr><td>{}</table></div></div></div>",
    '<div class="proof admonition" id="proof">{}</div>',
    *(
        f'<div class="{kind} admonition"><p class="admonition-title">A</p>{{}}</div>'
        for kind in ["proof theorem", "exercise", "solution"]
    ),
]


@pytest.mark.xdist_group("formulas")
@pytest.mark.parametrize(
    "form", [r'<p><span class="math">\({}\)</span></p>', r'<div class="math">\[{}\]</div>']
)
def test_tall_formulas_are_whole_in_every_setting(turn_to, form):
    page = turn_to("book/welcome")
    markup = "".join(place.format(form.format(tex)) for place in PLACES for tex in TALL)
    page.locator("article.bd-article").evaluate(
        "(article, markup) => { article.innerHTML = markup; return MathJax.typesetPromise() }",
        markup,
    )
    assert page.locator("mjx-container").count() == len(PLACES) * len(TALL)
    assert clipped(page) == []
    page.set_viewport_size({"width": 375, "height": 800})
    assert clipped(page) == []
    page.add_style_tag(content=".math, .math > mjx-container { padding: 0 !important }")
    assert clipped(page), "the check no longer sees a clipped formula"
