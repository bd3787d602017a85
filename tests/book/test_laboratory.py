"""The laboratory's page, used as a reader would: in Chromium, offline, from file://."""

import re
from urllib.parse import parse_qsl, urlencode, urlsplit

import nbformat
import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect

import jacktree as jt

pytestmark = pytest.mark.xdist_group("laboratory")

TANDEM = "0-1=1&1-2=3&2-0=2&n=8&steps=1e5"
PATIENCE = 120_000  # milliseconds
FIELDS = """() => [...document.querySelectorAll('.laboratory [name]')].map(
  field => [field.name, field.type === 'checkbox' ? field.checked : field.value])"""
GO = "query => { history.pushState(null, '', query); dispatchEvent(new Event('popstate')) }"

# Change each report that the workers send.
PLANT = """change => {
  const start = lab.startJob;
  lab.startJob = (request, show, fail) =>
    start(request, data => show({...data, ...change[request.job]}), fail);
}"""


def assert_no_faults(page):
    cancelled = "not loaded: blob:"  # a worker that an edit made needless before it had started
    assert [fault for fault in page.faults if not fault.startswith(cancelled)] == []


@pytest.fixture(scope="module")
def tab(turn_to):
    """The page that the tests share. Its film is paused, which saves the processor."""
    page = turn_to("book/laboratory")
    page.set_default_timeout(PATIENCE)
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.emulate_media(reduced_motion="reduce")
    page.stale = True  # whether it must be loaded again before the next test
    return page


@pytest.fixture
def laboratory(tab, html):
    """Open the page at a query, as Back would. A test that tampers with it asks for a fresh one."""

    def open_at(query="", fresh=False):
        if tab.stale or fresh:
            tab.goto(f"{(html / 'book/laboratory.html').as_uri()}?{query}")
        else:
            tab.evaluate(GO, "?0-1=1&1-0=7&race=")  # so that no result outlives its test
            tab.evaluate(GO, f"?{query}")
        tab.stale = fresh
        return tab

    tab.faults.clear()
    tab.set_viewport_size({"width": 1280, "height": 800})
    yield open_at
    assert_no_faults(tab)


def button(page, name):
    return page.locator(".laboratory").get_by_role("button", name=name, exact=True)


def field(page, label):
    return page.get_by_label(label, exact=True)


def finish(page):
    page.locator("#lab-status", has_text="Finished").wait_for()


def run(page):
    button(page, "Run").click()
    finish(page)


def card(page, method):
    return page.locator(f".lab-lane[data-method={method}]")


def loads(page):
    return page.locator(".lab-load").all_text_contents()


def test_it_opens_on_example_1_and_races_in_workers(laboratory):
    page = laboratory(fresh=True)
    example = jt.examples.example_1()
    expect(button(page, "Example 1")).to_have_attribute("aria-pressed", "true")
    expect(page.locator(".laboratory-still")).to_be_hidden()
    shown = [float(text.removeprefix("ρ ")) for text in loads(page)]
    assert shown == pytest.approx(example.network.utilisation, rel=0.02)

    page.evaluate("() => { lab.walk = lab.logExact = null }")  # the page itself must not need them
    field(page, "Steps for each method").select_option("1e6")
    field(page, "Seed").fill("1")
    run(page)
    exact = jt.exact_probability(example.network, example.buffer).value
    value, percent = map(float, page.locator("output").inner_text().rstrip("%").split("±"))
    assert percent < 5 and abs(value / exact - 1) < 4 * percent / 100
    expect(page.locator("#lab-exact")).to_have_text(f"{exact:.3e}")
    expect(card(page, "plain")).to_contain_text("Unreliable: only 0 of")
    expect(card(page, "reversal")).to_contain_text("Reliable")
    expect(card(page, "paper")).to_contain_text("Reliable: confirmed by the exact value")
    expect(page.locator("#lab-chart .lab-band")).to_have_count(4)
    assert card(page, "paper").locator("rect").count() > 10

    expect(page.locator("#lab-results")).to_contain_text("Time reversal wins.")
    legend = page.get_by_role("group", name="Legend").locator("span")
    assert legend.all_inner_texts() == page.locator(".lab-lane label").all_inner_texts()
    scale = card(page, "reversal").locator("svg text").all_text_contents()
    assert {"0", "100%", "weight ÷ estimate"} <= set(scale)


def test_a_wrong_exact_value_refutes_one_method_and_is_missed_by_another(laboratory):
    page = laboratory(f"{TANDEM}&race=paper.reversal&seed=1", fresh=True)
    page.evaluate(PLANT, {"solve": {"logExact": 0}})
    run(page)
    expect(card(page, "reversal")).to_contain_text("misses the exact")
    expect(card(page, "paper")).to_contain_text("Unreliable: it disagrees with the exact value")


def test_weights_that_vary_are_reliable_only_when_confirmed(laboratory):
    page = laboratory(f"{TANDEM}&race=paper&seed=1", fresh=True)
    page.evaluate(PLANT, {"solve": {"logExact": None}})
    run(page)
    expect(page.get_by_text("Try smaller buffers")).to_be_visible()
    expect(card(page, "paper")).to_contain_text("Reliable: confirmed by time reversal.")

    page.evaluate(PLANT, {"check": {"estimate": None}})  # as if a reversed path had not ended
    run(page)
    words = "Unconfirmed: a missed route would make the truth larger."
    expect(card(page, "paper").locator(".lab-verdict")).to_have_text(words)
    expect(page.locator("#lab-flag")).to_have_text("(unconfirmed)")

    page.evaluate(GO, "?0-1=1&1-0=1.2&n=3&steps=1e5&race=plain.static&seed=1")
    run(page)
    expect(card(page, "static")).to_contain_text("Reliable: confirmed by plain simulation.")


def test_after_going_back_the_fields_show_what_run_computes(laboratory):
    page = laboratory("steps=1e4", fresh=True)
    button(page, "Tandem").click()
    field(page, "Buffer").select_option("individual")
    field(page, "Steps for each method").select_option("1e4")
    page.get_by_role("checkbox", name="Static tilt").uncheck()
    before = page.evaluate(FIELDS)
    button(page, "One queue").click()
    page.locator(".bd-links a[href$='bibliography.html']").click()
    page.wait_for_url("**/bibliography.html")
    with page.expect_navigation():
        page.evaluate("history.go(-2)")
    run(page)
    assert page.evaluate(FIELDS) == before
    exact = jt.exact_probability(jt.examples.tandem(1, [4.5, 4.5]), jt.NodeBuffers([25, 25]))
    expect(page.locator("#lab-exact")).to_have_text(f"{exact.value:.3e}")
    assert page.locator(".laboratory :is(input, select):not([autocomplete=off])").count() == 0


def test_a_change_erases_only_the_results_that_it_outdates(laboratory):
    page = laboratory(f"{TANDEM}&steps=1e4")
    run(page)
    values = page.locator(".lab-value")
    before = values.all_text_contents()
    page.get_by_role("checkbox", name="Static tilt").uncheck()
    expect(page.locator("#lab-chart .lab-band")).to_have_count(3)
    expect(page.get_by_role("group", name="Legend").get_by_text("Static tilt")).to_be_hidden()
    page.get_by_role("checkbox", name="Static tilt").check()
    expect(values).to_have_text(before)
    field(page, "ε (epsilon)").fill("0.3")
    expect(values).to_have_text([*before[:2], "–", before[3]])
    expect(page.locator("#lab-exact")).not_to_have_text("–")


def test_one_hit_is_singular(laboratory):
    page = laboratory(f"{TANDEM}&steps=1e4&race=plain&seed=1", fresh=True)
    tally = """() => {
      const tally = new lab.Tally();
      tally.add({hit: true, steps: 100, logWeight: 0});
      return lab.estimate(tally, 0);
    }"""
    page.evaluate(PLANT, {"race": {"estimate": page.evaluate(tally)}})
    run(page)
    expect(card(page, "plain")).to_contain_text("1 hit in 1 path")


def test_an_examples_smoothing_stays_with_the_example(laboratory):
    for change in [
        lambda page: button(page, "Remove node 4").click(),
        lambda page: field(page, "Arrival rate").fill("0.05"),
        lambda page: field(page, "Buffer size").fill("60"),
    ]:
        page = laboratory("example=example-1&delta=0.1")
        expect(field(page, "ε (epsilon)")).to_have_value("0.25")
        change(page)
        expect(field(page, "ε (epsilon)")).to_have_value("")
        expect(field(page, "δ (delta)")).to_have_value("0.1")  # the reader's own
    expect(field(laboratory("example=example-1&n=60"), "ε (epsilon)")).to_have_value("")


def test_individual_buffers_start_from_the_size_that_was_given(laboratory):
    page = laboratory(TANDEM)
    sizes = page.locator(".lab-node input")
    field(page, "Buffer size").fill("12")
    field(page, "Buffer").select_option("individual")
    assert [size.input_value() for size in sizes.all()] == ["12", "12"]
    laboratory("example=section-6&n=9&n2=4")
    assert [size.input_value() for size in sizes.all()] == ["9", "4", "9", "9", "9"]


def test_an_address_is_told_of_what_it_sets_in_vain_but_not_of_tracking(laboratory):
    for extra, note in [
        ("utm_source=mail&fbclid=1", ""),
        ("epsilom=1", "The address has “epsilom=1”, which was left out."),
        ("n1=5", "The address sets n1, but the buffer is shared."),
        ("buffer=individual&n3=5", "The address sets n3, but there is no such node."),
    ]:
        expect(laboratory(f"{TANDEM}&{extra}").locator("#lab-messages")).to_have_text(note)


def test_the_reason_why_run_is_disabled_is_beside_it(laboratory):
    page = laboratory("example=example-2&0-1=9")
    page.set_viewport_size({"width": 390, "height": 800})
    button(page, "Run").evaluate("button => button.scrollIntoView({behavior: 'instant'})")
    reason = page.locator("#lab-results").get_by_text("Node 1 is unstable")
    expect(reason).to_be_in_viewport(ratio=1)


def test_a_long_race_can_be_stopped_and_an_edit_clears_its_results(laboratory):
    page = laboratory(f"{TANDEM}&steps=1e9&race=paper")
    button(page, "Run").click()
    page.locator("output", has_text="±").wait_for()
    button(page, "Stop").click()
    expect(page.locator("#lab-status")).to_contain_text("Stopped")
    field(page, "Buffer size").fill("9")
    expect(page.locator("output")).to_have_text("–")
    expect(page.locator("#lab-exact")).to_have_text("–")


def test_the_film_shows_the_tilted_rates_of_each_state(laboratory):
    page = laboratory(f"{TANDEM}&seed=1")
    page.locator("#lab-caption", has_text="first to overflow").wait_for()
    net = jt.examples.tandem(1, [3, 2])
    law = jt.Subsolution().jump_law(net, jt.SharedBuffer(8))
    slider = field(page, "Move along the path")
    for key in ["Home", "ArrowRight", "ArrowRight", "End"]:
        slider.press(key)
        x = list(map(int, page.locator(".lab-queue").all_text_contents()))
        rates = [float(text) for text in page.locator(".lab-tag").all_text_contents() if text]
        assert rates == pytest.approx(law(x) * net.rates.sum(), rel=0.05)
    assert sum(x) == 8

    slider.press("Home")
    button(page, "Play").click()
    expect(slider).not_to_have_value("0", timeout=PATIENCE)
    button(page, "Pause").click()


@pytest.mark.filterwarnings("ignore::jacktree.UnreliableWarning")
@pytest.mark.parametrize(
    ("settings", "buffer", "paper"),
    [
        ("", jt.SharedBuffer(8), jt.Subsolution()),
        (
            "&buffer=individual&n1=5&n2=7&epsilon=0.3&delta=1e-1",
            jt.NodeBuffers([5, 7]),
            jt.Subsolution(0.3, 0.1),
        ),
    ],
    ids=["shared", "individual"],
)
def test_the_python_that_it_writes_is_the_same_experiment(
    laboratory, capsys, settings, buffer, paper
):
    page = laboratory(f"{TANDEM}&seed=1{settings}")
    run(page)
    button(page, "Python code").click()
    names = {}
    exec(page.locator("#lab-code").inner_text(), names)

    assert names["net"] == jt.examples.tandem(1, [3, 2])
    assert names["buffer"] == buffer
    details = page.locator(".lab-details").all_text_contents()
    paths = [int(re.search(r"in (\S+) paths", text)[1].replace(",", "")) for text in details]
    samplers = [jt.Naive(), jt.StaticTilt(), paper, jt.Reversal()]
    assert names["race"] == list(zip(samplers, paths, strict=True))
    printed = capsys.readouterr().out
    exact = jt.exact_probability(names["net"], buffer)
    assert printed.count("seed 1:") == 4 and str(exact) in printed
    assert printed.count("Reliable: ") == 4
    assert float(page.locator("#lab-exact").inner_text()) == pytest.approx(exact.value, rel=1e-3)


def test_the_address_holds_the_whole_set_up_and_the_seed_fixes_the_numbers(laboratory):
    page = laboratory(TANDEM)
    button(page, "Add a node after node 1").click()
    field(page, "Buffer").select_option("individual")
    typed = {"Buffer of node 3": "4", "Arrival rate": "1.25", "ε (epsilon)": ".2", "Seed": "7"}
    for label, text in typed.items():
        field(page, label).fill(text)
    field(page, "Method to watch").select_option("reversal")
    page.get_by_role("checkbox", name="Static tilt").uncheck()
    run(page)
    fields, results = page.evaluate(FIELDS), page.locator("#lab-lanes").inner_text()

    laboratory(urlsplit(page.url).query, fresh=True)
    assert page.evaluate(FIELDS) == fields
    run(page)
    assert page.locator("#lab-lanes").inner_text() == results and results.count("±") == 3


def test_a_link_copied_after_a_run_has_its_seed(laboratory):
    page = laboratory(f"{TANDEM}&steps=1e4&race=reversal")
    run(page)
    results = card(page, "reversal").inner_text()
    button(page, "Copy link").click()
    expect(page.locator("#lab-copied")).to_contain_text("is copied")
    expect(field(page, "Seed")).to_have_value("")  # so that the next run is a new one
    link = page.evaluate("navigator.clipboard.readText()")
    field(page, "Buffer size").fill("9")
    expect(page.locator("#lab-copied")).to_be_empty()

    assert "seed=" in link
    run(laboratory(urlsplit(link).query))
    assert card(page, "reversal").inner_text() == results


def test_nodes_come_and_go_and_back_undoes_it(laboratory):
    page = laboratory(TANDEM)
    before = page.evaluate(FIELDS)
    for _ in range(6):
        button(page, "Add a node after node 2").click()
    assert len(loads(page)) == 8 and loads(page)[:2] == ["ρ 0.333", "ρ 0.5"]
    expect(page.locator("[data-add]")).to_have_count(0)
    for _ in range(6):
        button(page, "Remove node 3").click()
    assert page.evaluate(FIELDS) == before
    page.go_back()
    expect(page.locator(".lab-node")).to_have_count(3)


def test_bad_input_gets_a_message_and_loses_nothing(laboratory):
    page = laboratory(TANDEM)
    messages = page.locator("#lab-messages")
    for label, text, message in [
        ("Arrival rate", "2.5", "Node 2 is unstable: arrivals 2.5, service 2."),
        ("Arrival rate", "2", "Node 2 is unstable"),
        ("Arrival rate", "0,5", "with no comma (use a point for decimals"),
        ("Arrival rate", "", "Arrival rate is empty"),
        ("Rate from node 1 to node 2", "-3", "is “-3”. Give a number from"),
        ("Rate from node 1 to node 2", "0x10", "is “0x10”"),
        ("Exit rate of node 2", "0", "Exit rate of node 2 is “0”"),
        ("Exit rate of node 2", "1e999", "is “1e999”"),
        ("Buffer size", "7.5", "Give a whole number from 2 to 500"),
        ("δ (delta)", "0", "or leave it empty"),
    ]:
        before = dict(page.evaluate(FIELDS))
        box = field(page, label)
        name = box.get_attribute("name")
        box.fill(text)
        expect(messages).to_contain_text(message)
        expect(button(page, "Run")).to_be_disabled()
        assert dict(page.evaluate(FIELDS)) == before | {name: text}
        assert dict(parse_qsl(urlsplit(page.url).query, keep_blank_values=True))[name] == text
        box.fill(before[name])
        expect(messages).to_be_empty()
        expect(button(page, "Run")).to_be_enabled()

    field(page, "Arrival rate").fill("2.4")
    assert loads(page) == ["ρ 0.8", "ρ 1.2"]
    page.reload()
    expect(field(page, "Arrival rate")).to_have_value("2.4")
    expect(messages).to_contain_text("Node 2 is unstable")


def test_text_from_the_address_stays_text(laboratory):
    markup = '"><img src=x id=planted>$x$'
    names = ["0-1", "n1", "seed", "watch", "race", "example", markup, "__proto__"]
    query = urlencode(dict.fromkeys(names, markup) | {"buffer": "individual"})
    page = laboratory(query, fresh=True)  # MathJax looks at a page only as it loads
    expect(field(page, "Arrival rate")).to_have_value(markup)
    expect(page.locator("#lab-messages")).to_contain_text(f"Arrival rate is “{markup}”")
    expect(page.locator("#lab-messages")).to_contain_text(f"asks for the example “{markup}”")
    expect(page.locator("#planted, .laboratory img, .laboratory mjx-container")).to_have_count(0)
    expect(page.locator("#lab-code")).to_be_empty()


def test_an_address_that_is_no_tree_gets_a_message(laboratory):
    page = laboratory("0-1=1&1-2=3&2-1=3&2-0=3")
    expect(page.locator("#lab-messages")).to_contain_text("is not a tree")
    expect(button(page, "Example 1")).to_have_attribute("aria-pressed", "true")
    notes = "query => lab.readAddress(query, new Map([['a', '0-1=1&1-0=2']])).notes.join()"
    nine = "&".join(f"{i}-{i + 1}=1" for i in range(9))
    for query in [nine, "1-0=1", "0-1=1&0-2=1", "0-1=1&1-3=1", "0-1=1&2-3=1&3-2=1", "0-1=1&1-1=1"]:
        assert "is not a tree" in page.evaluate(notes, query), query


def test_the_keyboard_does_everything(laboratory):
    page = laboratory(TANDEM)

    def tab_to(target):
        for _ in range(30):
            page.keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                return
        pytest.fail(f"Tab does not reach {target}")

    button(page, "Tandem").focus()
    tab_to(field(page, "Arrival rate"))
    page.keyboard.type("0.5")
    page.keyboard.press("ArrowLeft")  # which must not turn the book's page
    tab_to(button(page, "Add a node after node 2"))
    page.keyboard.press("Enter")
    expect(field(page, "Exit rate of node 3")).to_be_focused()
    assert loads(page) == ["ρ 0.167", "ρ 0.25", "ρ 0.125"]
    tab_to(field(page, "Move along the path"))
    tab_to(button(page, "Run"))
    page.keyboard.press("Space")
    finish(page)
    expect(page.locator("output")).to_contain_text("±")

    tab_to(field(page, "Seed"))
    page.keyboard.type("5\n")
    page.locator("#lab-status", has_text="Finished, with seed 5.").wait_for()
    tab_to(button(page, "Python code"))
    page.keyboard.press("Enter")
    expect(page.locator("#lab-code")).to_contain_text("jt.Network(0.5, service)")


def test_eight_nodes_on_a_dark_phone(visit):
    phone = {"width": 390, "is_mobile": True, "has_touch": True, "color_scheme": "dark"}
    query = "example=example-2&steps=1e4&race=reversal"
    page = visit("book/laboratory", query=query, reduced_motion="reduce", **phone)
    page.set_default_timeout(PATIENCE)
    button(page, "Remove node 8").tap()
    button(page, "Run").tap()
    finish(page)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    def brightness(selector, part):
        colour = page.locator(selector).evaluate("(e, part) => getComputedStyle(e)[part]", part)
        return max(map(int, re.findall(r"\d+", colour)[:3]))

    assert brightness("#lab-seed", "backgroundColor") < 50
    assert brightness("#lab-seed", "color") > 180 and brightness("output", "color") > 180
    assert_no_faults(page)


def test_every_example_and_every_link_in_the_book_is_a_sound_experiment(laboratory, html):
    queries = set()
    for path in html.glob("book/**/*.html"):
        queries |= set(re.findall(r'href="[./]*laboratory.html(\?[^"]*)"', path.read_text("utf-8")))
    page = laboratory()
    links = page.locator("a.experiment[href*='?']")
    listed = links.evaluate_all("links => links.map(link => link.search)")
    assert queries and {query.replace("&amp;", "&") for query in queries} == set(listed)

    for example in page.locator("[data-example]").all():
        example.click()
        expect(example).to_have_attribute("aria-pressed", "true")
        expect(page.locator("#lab-messages")).to_be_empty()
    for query in listed:
        page.evaluate(GO, query)
        assert page.locator("#lab-messages").inner_text() == "", query
    links.first.click()
    expect(field(page, "Buffer size")).to_have_value(dict(parse_qsl(listed[0][1:]))["n"])


def test_a_picture_stands_in_without_scripts(browser, html):
    with browser.new_context(java_script_enabled=False, offline=True) as context:
        page = context.new_page()
        page.goto((html / "book/laboratory.html").as_uri())
        expect(page.locator(".laboratory-still img")).to_be_visible()
        expect(page.locator(".laboratory")).to_be_hidden()


def test_the_notebook_has_the_picture_and_says_where_the_laboratory_is(html):
    notebook = nbformat.read(html / "notebooks/laboratory.ipynb", as_version=4)
    text = "\n".join(cell.source for cell in notebook.cells)
    page = BeautifulSoup((html / "book/laboratory.html").read_text("utf-8"), "html.parser")
    assert page.select_one(".laboratory-still img")["src"] in text
    assert "book/laboratory.html" in text and "<button" not in text
