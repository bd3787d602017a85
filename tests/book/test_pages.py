"""Every built page in Chromium, opened from file:// and from a web server."""

import re
from contextlib import contextmanager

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

# The one picture that a control's widget shows, once it is decoded.
SHOWN = """async control => {
  const frames = [...control.closest('.jacktree-explorer').querySelectorAll('img')];
  const [frame, another] = frames.filter(frame => frame.checkVisibility());
  if (another) throw new Error(`two pictures are shown: ${another.alt}`);
  await frame.decode();
  return {src: frame.src, alt: frame.alt, width: frame.width};
}"""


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
    with on_a_phone(page):
        assert clipped(page) == []
        check_that_it_fits(page)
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
    for control in page.query_selector_all(".jacktree-explorer :is(input, select)"):
        start = control.input_value()
        key = "ArrowRight" if control.get_attribute("type") else "ArrowDown"
        control.press("Home")
        before = control.evaluate(SHOWN)
        for _ in control.get_attribute("data-texts").split("\n")[1:]:
            page.keyboard.press(key)
            after = control.evaluate(SHOWN)
            assert after["width"] > 0
            changed = after["src"] != before["src"]
            assert changed, f"no change on moving to: {after['alt']}"
            before = after
        control.evaluate(
            "(c, v) => { c.value = v; c.dispatchEvent(new Event('input', {bubbles: true})) }", start
        )


@contextmanager
def on_a_phone(page):
    """Show the open page on a phone. It is hidden afterwards, which saves laying it out again."""
    desktop, tools = page.viewport_size, page.context.new_cdp_session(page)
    screen = {"width": PHONE["width"], "height": 800, "deviceScaleFactor": 1, "mobile": True}
    tools.send("Emulation.setDeviceMetricsOverride", screen)
    page.wait_for_function("width => matchMedia(`(width: ${width}px)`).matches", arg=PHONE["width"])
    try:
        yield
    finally:
        page.evaluate("document.body.hidden = true")
        tools.send("Emulation.setDeviceMetricsOverride", screen | desktop | {"mobile": False})


def check_that_it_fits(page):
    page.evaluate("document.getAnimations().forEach(animation => animation.finish())")
    assert page.evaluate(OUT_OF_REACH) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_the_check_sees_what_is_too_wide_for_a_phone(turn_to):
    page = turn_to("book/reference/bibliography")
    page.add_style_tag(content="article h1 { width: 400px }")
    with on_a_phone(page), pytest.raises(AssertionError):
        check_that_it_fits(page)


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
    expect(page.locator("mjx-container").first).to_be_visible(timeout=120_000)
    for kind, suffix in [("notebook", ".ipynb"), ("zip", ".zip")]:
        url = page.locator(f"a.btn-download-{kind}-button").evaluate("link => link.href")
        assert url.startswith(address) and url.endswith(suffix) and page.request.get(url).ok
    assert faults == []
    page.close()
