"""What the site's own scripts and styles add to the theme, in Chromium."""

import doctest
import json
import re

import matplotlib.pyplot as plt
import pytest
from playwright.sync_api import expect

from jacktree.widgets import explore

pytestmark = pytest.mark.xdist_group("site")
PATIENCE = 60_000  # milliseconds

HIGHLIGHTED_ON_SCREEN = """() => [...CSS.highlights.get('search') ?? []].some(word => {
  const {top, bottom, width} = word.getBoundingClientRect();
  return width > 0 && top > 0 && bottom < innerHeight && /^gambler/i.test(word.toString());
})"""
FOLDED = "folds => folds.map(fold => fold.classList.contains('toggle-hidden'))"

# Set each paragraph to many widths, and find the marks that fall below the box they follow.
STRANDED = """() => {
  const boxes = [...document.querySelectorAll('article p span:is(.math, .output)')];
  const marked = boxes.filter(box => /^[.,;:)]/.test(box.nextSibling?.data ?? ''));
  const stranded = new Set();
  for (let width = 300; width < 360; width += 4) {
    for (const box of marked) box.closest('p').style.width = `${width}px`;
    for (const box of marked) {
      const mark = new Range();
      mark.setStart(box.nextSibling, 0);
      mark.setEnd(box.nextSibling, 1);
      const edge = box.getBoundingClientRect().right;
      if (mark.getBoundingClientRect().left < edge - 5) stranded.add(box.textContent);
    }
  }
  return {checked: marked.length, stranded: [...stranded]};
}"""


def test_a_search_hit_has_a_typeset_snippet_and_opens_at_the_words(browser, html, host):
    """From a web server, since a page under file:// may not read another for its snippet."""
    folder, address = host
    folder.symlink_to(html)
    with browser.new_context() as context:
        context.set_default_timeout(PATIENCE)
        page = context.new_page()
        page.goto(f"{address}search.html?q=gambler")
        page.get_by_text("Search finished").wait_for()
        page.wait_for_load_state("networkidle")
        page.evaluate("async () => { await window.MathJax?.startup?.promise }")
        snippets = page.locator("ul.search .context")
        assert [text for text in snippets.all_inner_texts() if "\\(" in text] == []
        assert snippets.locator("mjx-container").count() > 0

        page.locator("ul.search a[href*='introduction.html']:not([href*='#'])").click()
        page.wait_for_function(HIGHLIGHTED_ON_SCREEN)
        colour = "e => getComputedStyle(e, '::highlight(search)').backgroundColor"
        assert page.locator("article p").first.evaluate(colour) == "rgb(255, 224, 102)"
        assert page.evaluate("scrollY") > 0 and page.url.endswith("introduction.html")
        page.keyboard.press("Escape")
        assert not page.evaluate(HIGHLIGHTED_ON_SCREEN)


def test_a_link_in_a_folds_title_toggles_nothing(turn_to):
    page = turn_to("book/introduction")
    folds = page.locator("div.solution")
    first, second = (folds.nth(k).locator(".admonition-title").first for k in (0, 1))
    first.locator("button").click()
    before = folds.evaluate_all(FOLDED)
    assert before[:2] == [False, True]
    link = second.locator("a")
    link.click()
    assert folds.evaluate_all(FOLDED) == before
    assert page.url.endswith(link.get_attribute("href"))

    second.evaluate("title => title.insertAdjacentHTML('afterbegin', '<em>A word</em>')")
    second.locator("em").click()
    assert folds.evaluate_all(FOLDED)[:2] == [False, False]


def test_punctuation_stays_on_the_line_of_its_formula_or_number(turn_to):
    found = turn_to("book/introduction").evaluate(STRANDED)
    assert found["checked"] > 20 and found["stranded"] == []


def with_article(html, folder, markup):
    """The name of a copy of a small page, which has the site's scripts and this in its article."""
    source = html / "book/reference/notation.html"
    text = source.read_text("utf-8").replace("<head>", f'<head><base href="{source.as_uri()}">')
    text = re.sub(r"(?s)(<article.*?>).*(?=</article>)", lambda found: found[1] + markup, text)
    (folder / "page.html").write_text(text, encoding="utf-8")
    return folder / "page"


def test_an_equation_that_scrolls_on_a_phone_says_so(turn_to, html, tmp_path):
    equation = r'<div class="math" id="{}"><span class="eqno">(1.1)</span>\[{}\]</div>'
    markup = equation.format("long", "x+" * 30) + equation.format("snug", "x+" * 8 + "x")
    page = turn_to(with_article(html, tmp_path, markup), width=390)
    cue = "box => getComputedStyle(box, '::after').content"
    long = page.locator("#long mjx-container")
    expect(long).to_have_css("mask-image", re.compile("gradient"))
    assert "scroll" in page.locator("#long").evaluate(cue)
    long.evaluate("box => { box.scrollLeft = box.scrollWidth }")
    expect(long).to_have_class(re.compile(r"^(?!.*more-right).*more-left"))

    # This one fits, once its number has moved out of the way.
    snug = page.locator("#snug mjx-container")
    assert snug.evaluate("box => box.scrollWidth <= box.clientWidth")
    assert page.locator("#snug").evaluate(cue) == "none"


def test_a_wide_widget_keeps_its_labels_legible_on_a_phone(turn_to, html, tmp_path, monkeypatch):
    def draw(title):
        figure, axes = plt.subplots(1, 2, figsize=(7.2, 3), layout="constrained")
        axes[1].set(ylabel="height")
        figure.suptitle(title)

    monkeypatch.setenv("JACKTREE_STATIC_WIDGETS", "1")
    widget = explore(draw, alt="Two", title={"none": "", "across": "A title across both panels"})
    page = turn_to(with_article(html, tmp_path, widget.data), width=390)
    picture = page.locator(".jacktree-picture").get_by_role("img")
    expect(picture).to_have_accessible_name("Two (title = none)")
    page.wait_for_function(
        "document.querySelector('.jacktree-picture').offsetHeight > 2 * 0.8 * 300"
    )
    assert picture.bounding_box()["width"] <= 390

    page.locator("article select").select_option("1")
    expect(picture).to_have_accessible_name("Two (title = across)")
    assert picture.bounding_box()["width"] > 0.7 * 720
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    page.set_viewport_size({"width": 1280, "height": 800})
    page.locator("article select").select_option("0")
    expect(picture).to_have_attribute("alt", "Two (title = none)")


def test_moving_a_slider_restyles_the_widget_and_not_the_page(turn_to, html, tmp_path, monkeypatch):
    """One careless :has() in a style sheet makes every slider of a long chapter lag."""
    monkeypatch.setenv("JACKTREE_STATIC_WIDGETS", "1")
    widget = explore(lambda n: plt.plot([0, n]), alt="A line", n=[1, 2])
    page = turn_to(with_article(html, tmp_path, widget.data + "<section><p>Text</section>" * 500))
    browser = page.context.browser
    browser.start_tracing(page=page, categories=["devtools.timeline"])
    page.locator("article input").press("End")
    expect(page.get_by_alt_text("A line (n = 2)")).to_be_visible()
    events = json.loads(browser.stop_tracing())["traceEvents"]
    restyled = [e["args"].get("elementCount", 0) for e in events if e["name"] == "UpdateLayoutTree"]
    assert 0 < max(restyled) < 500


def test_a_frame_is_cut_outside_the_labels_and_colour_bars_of_its_panels(monkeypatch):
    edges = []

    def draw(size):
        figure, (left, right) = plt.subplots(1, 2, figsize=(7.2, 3), layout="constrained")
        bar = figure.colorbar(left.pcolormesh([[0, size]]), label="depth")
        right.set_ylabel("height", labelpad=20)
        edges.append((figure, bar.ax.yaxis.label, right.yaxis.label))

    monkeypatch.setenv("JACKTREE_STATIC_WIDGETS", "1")
    gap = float(re.search(r'data-gap="(.*?)"', explore(draw, alt="x", size=[1, 2]).data)[1])
    figure, before, after = edges[0]
    assert before.get_window_extent().x1 < gap * figure.bbox.width < after.get_window_extent().x0


def test_the_copy_button_takes_neither_prompts_nor_outputs(turn_to):
    page = turn_to("book/reference/api")
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    sessions = page.locator("div.highlight:has(.gp):has(.go)")
    for session in sessions.first, sessions.filter(has_text=re.compile(r"\n\.\.\. ")).first:
        session.locator(".copybtn").click()
        examples = doctest.DocTestParser().get_examples(session.locator("pre").inner_text())
        typed = "".join(example.source for example in examples)
        assert page.evaluate("navigator.clipboard.readText()").strip() == typed.strip()

    page = turn_to("book/introduction")
    assert page.locator(".cell_input .copybtn").count() > 0
    assert page.locator(".output.stream, .output.text_plain").locator(".copybtn").count() == 0
