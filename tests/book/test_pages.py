"""Every built page in Chromium, opened from file:// and from a web server."""

import re
from itertools import pairwise

import pytest
from formulas import clipped
from playwright.sync_api import expect

PHONE = {"width": 375, "is_mobile": True, "has_touch": True}

# Text that the reader sees as prose, that is, outside code and typeset mathematics.
PROSE = """() => {
  const article = document.querySelector('article.bd-article').cloneNode(true);
  article.querySelectorAll('pre, code, mjx-container, script, style').forEach(e => e.remove());
  return article.textContent;
}"""

# Boxes that reach past the screen's edge and are not inside something that scrolls.
OUT_OF_REACH = """() => [...document.querySelectorAll('article.bd-article *')].filter(element => {
  if (element.getBoundingClientRect().right <= 376) return false;
  if (element.closest('mjx-assistive-mml, .headerlink, .copybtn')) return false;
  for (let box = element.parentElement; box.tagName !== 'ARTICLE'; box = box.parentElement)
    if (['auto', 'scroll'].includes(getComputedStyle(box).overflowX)) return false;
  return true;
}).map(element => element.outerHTML.slice(0, 120)).slice(0, 5)"""

# Set a widget's control, find the picture that the widget shows, and do both for every value.
SET = """(control, value) => {
  control.value = value;
  control.dispatchEvent(new Event('input', {bubbles: true}));
}"""
SHOWN = """async control => {
  const frames = [...control.closest('.jacktree-explorer').querySelectorAll('img')];
  const [frame, another] = frames.filter(frame => frame.checkVisibility());
  if (another) throw new Error(`two pictures are shown: ${another.alt}`);
  await frame.decode();
  return {src: frame.src, alt: frame.alt, width: frame.naturalWidth};
}"""
PICTURES = f"""async control => {{
  const pictures = [];
  for (const value of control.dataset.texts.split('\\n').keys()) {{
    ({SET})(control, value);
    pictures.push(await ({SHOWN})(control));
  }}
  return pictures;
}}"""


def test_page_is_light(html, name):
    assert (html / f"{name}.html").stat().st_size <= 3_000_000


def test_page_works(turn_to, chapters, name):
    """The checks share one visit, since typesetting and laying out a page is most of their cost."""
    page = turn_to(name)
    check_typesetting(page)
    if name in chapters:
        check_that_a_solution_starts_folded_and_opens(page)
    assert page.locator(".jacktree-explorer").count() or name not in chapters[:7], "no widget"
    check_that_every_control_changes_its_picture(page)
    assert clipped(page) == []
    check_that_it_fits_a_phone(page)
    assert clipped(page) == []
    assert page.faults == []


def check_typesetting(page):
    article = page.locator("article.bd-article")
    for problem in [
        ".math:not(:has(mjx-container))",
        "mjx-merror",
        "mjx-assistive-mml mtext[mathcolor=red]",  # an unknown macro
        ".output.stderr, .output.traceback, .system-message, .problematic",
    ]:
        assert article.locator(problem).all_text_contents() == [], problem
    raw = r"\$[^$\n]*[\\_^][^$\n]*\$|\$\$|\\[(\[]|\\[a-z]+\{|\{eval\}|np\.\w+\d\("
    assert re.findall(raw, page.evaluate(PROSE)) == []
    for alt in article.locator("img").evaluate_all("images => images.map(image => image.alt)"):
        assert alt.strip() and not alt.endswith((".png", ".svg")), "an image has no alt text"


def check_that_a_solution_starts_folded_and_opens(page):
    solution = page.locator("div.solution").first
    folded = solution.bounding_box()["height"]
    solution.locator(".admonition-title").first.click()
    page.wait_for_function(
        "([box, height]) => box.offsetHeight > height + 10", arg=[solution.element_handle(), folded]
    )


def check_that_every_control_changes_its_picture(page):
    page.evaluate("""() => {
      document.querySelectorAll('details').forEach(e => e.open = true);
      document.querySelectorAll('.toggle-hidden').forEach(e => e.classList.remove('toggle-hidden'));
    }""")
    for control in page.locator(".jacktree-explorer :is(input, select)").all():
        start = control.input_value()
        pictures = control.evaluate(PICTURES)
        assert all(picture["width"] for picture in pictures)
        for before, after in pairwise(pictures):
            changed = before["src"] != after["src"]
            assert changed, f"no change on moving to: {after['alt']}"
        control.press("Home")
        assert control.evaluate(SHOWN)["alt"] == pictures[0]["alt"]
        control.evaluate(SET, start)


def check_that_it_fits_a_phone(page):
    """A phone lays a page out like a narrow window, if the page asks for the device's width."""
    assert "width=device-width" in page.locator("meta[name=viewport]").last.get_attribute("content")
    page.set_viewport_size({"width": PHONE["width"], "height": 800})
    page.evaluate("document.getAnimations().forEach(animation => animation.finish())")
    assert page.evaluate(OUT_OF_REACH) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_the_check_sees_what_is_too_wide_for_a_phone(turn_to):
    page = turn_to("book/reference/bibliography")
    page.add_style_tag(content="article h1 { width: 400px }")
    with pytest.raises(AssertionError):
        check_that_it_fits_a_phone(page)


def test_phone_menu_leads_to_a_chapter(visit):
    page = visit("book/introduction", **PHONE)
    page.locator(".primary-toggle:visible").tap()
    page.locator(".bd-links a[href='setup.html']:visible").tap()
    expect(page).to_have_url(re.compile("book/setup.html$"))


def test_search_finds_a_chapter(turn_to):
    page = turn_to("book/welcome")
    page.locator(".search-button-field:visible").click()  # fails if there are two
    page.locator("input[type=search]:visible").fill("overflow")
    page.keyboard.press("Enter")
    expect(page.locator("ul.search a[href*='introduction.html']").first).to_be_visible()
    assert not [fault for fault in page.faults if fault.startswith("outside")]


def test_the_site_works_under_a_sub_path(browser, html, host, chapters):
    folder, address = host
    folder.symlink_to(html)
    assert (folder / ".nojekyll").exists()
    page, faults = browser.new_page(), []
    page.on("request", lambda r: r.url.startswith((address, "data:")) or faults.append(r.url))
    page.on("response", lambda response: response.ok or faults.append(response.url))
    page.goto(address)
    page.wait_for_url(f"{address}book/welcome.html")
    page.goto(f"{address}search.html?q=overflow")
    page.locator(f"ul.search a[href*='{chapters[0]}.html']").first.click(timeout=120_000)
    expect(page.locator("mjx-container").first).to_be_visible()
    for kind, suffix in [("notebook", ".ipynb"), ("zip", ".zip")]:
        url = page.locator(f"a.btn-download-{kind}-button").evaluate("link => link.href")
        assert url.startswith(address) and url.endswith(suffix) and page.request.get(url).ok
    assert faults == []
    page.close()
