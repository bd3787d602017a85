"""The library's printed files, and the links between them, the chapters and the API."""

import ast
import importlib
import posixpath
import re
import tomllib
from pathlib import Path
from urllib.parse import urldefrag

import pytest
from articles import read

ROOT = Path(__file__).parents[2]
ORDER = re.findall(r"file: (book/library/\S+)", (ROOT / "_toc.yml").read_text("utf-8"))
FILES = {
    page: file
    for page in ORDER
    for file in re.findall(r"\{literate\} (\S+)", (ROOT / f"{page}.md").read_text("utf-8"))
}
BOXES = """rows => rows.filter(row => row.querySelector('.literate-prose > *')).map(row => {
  const code = row.querySelector('pre');
  const box = element => element.getBoundingClientRect().toJSON();
  const prose = row.querySelector('.literate-prose');
  return [box(prose), box(code), code.scrollWidth - code.clientWidth];
})"""
pytestmark = pytest.mark.xdist_group("library")  # to parse each page once


def follow(html, page, link):
    """The page that a link leads to, and the element there."""
    path, anchor = urldefrag(link["href"])
    page = posixpath.normpath(f"{page}/../{path}").removesuffix(".html") if path else page
    return page, read(html, page).find(id=anchor)


def program(source):
    """The syntax of some code, without its docstrings."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [part for part in node.body if not is_docstring(part)]
    return ast.dump(tree)


def is_docstring(node):
    return isinstance(node, ast.Expr) and isinstance(getattr(node.value, "value", None), str)


def words(text):
    return set(re.findall(r"[A-Za-z]{4,}", text))


@pytest.fixture(scope="module")
def prose():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "book/_ext")
        return importlib.import_module("library_prose")


@pytest.mark.parametrize("page", FILES)
def test_the_page_has_the_code_and_the_prose_of_its_file(html, page):
    source = (ROOT / "jacktree" / FILES[page]).read_text("utf-8")
    printed = read(html, page).select_one(".literate")
    code = "".join(block.text for block in printed.select(".literate-row > div > div > pre"))
    # A class whose whole body is its docstring needs one to parse.
    assert program(re.sub(r"(?m)^class .*:$", r'\g<0>\n    ""', code)) == program(source)
    lines = iter(source.split("\n"))
    assert all(line in lines for line in code.split("\n") if line), "the same lines, in order"

    comments = re.findall(r"# .*", source)
    summaries = re.findall(r'(?m)^ *"""(.+)', source)
    assert words(" ".join(comments + summaries)) <= words(printed.text)


def test_the_part_opens_with_the_whole_core():
    core = {f"core/{file.name}" for file in (ROOT / "jacktree/core").glob("*.py")}
    assert {FILES.get(page) for page in ORDER[1 : 1 + len(core)]} == core


def test_the_index_names_the_printed_files_in_order(html):
    links = read(html, ORDER[0]).select("td:first-child a")
    assert [follow(html, ORDER[0], link)[0] for link in links] == list(FILES)


def test_the_map_has_the_packages_in_the_order_that_is_enforced(html):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    layers = project["tool"]["importlinter"]["contracts"][0]["layers"]
    names = [name for layer in reversed(layers) for name in layer.split(" | ")]
    page = read(html, "book/library/packages")
    mapped = [cell.text for cell in page.table.select("td:first-child")]
    assert mapped == [name for name in names if name in mapped]
    assert set(names) - {"limits"} <= {code.text for code in page("code")}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("reference/tour", "library/packages"),
        ("library/problem", "library/estimator"),
        ("library/forward", "library/pieces"),
        ("library/source/estimation/_default", "library/default"),
    ],
)
def test_an_old_address_leads_to_its_successor(browser, html, old, new):
    with browser.new_page(offline=True) as page:
        page.goto((html / f"book/{old}.html").as_uri(), wait_until="commit")
        page.wait_for_url((html / f"book/{new}.html").as_uri(), wait_until="commit")


def test_every_api_entry_links_to_its_definition(html):
    page = "book/reference/api"
    entries = read(html, page).select("dt.sig")
    assert len(entries) > 100
    for entry in entries:
        name = entry.select_one(".sig-name").text
        _, target = follow(html, page, entry.select_one("a:has(.viewcode-link)"))
        if row := target.find_parent(class_="literate-row"):
            target = row
        code = (target.pre or target).text
        while code.lstrip().startswith("@") and not target.pre:  # a listing's line with a decorator
            target = target.find_next_sibling("span")
            code = target.text
        assert re.search(rf"(?m)^ *((def|class) {name}\b|(\w+, )*{name}(, \w+)*(:| =))", code), name


def test_a_cited_equation_links_back(html):
    cited = 0
    for page in FILES:
        for link in read(html, page).select(".literate-note a[href*='#equation-']"):
            chapter, equation = follow(html, page, link)
            line = equation.find_next_sibling()
            assert line["class"] == ["literate-back"]
            places = [follow(html, chapter, back) for back in line("a")]
            assert any(there == page and row for there, row in places), link
            cited += 1
    assert cited >= len(FILES)


def test_prose_is_beside_its_code_and_above_it_on_a_phone(visit):
    page = visit("book/library/kernel")
    rows = page.locator(".literate-row")
    assert rows.count() > 10
    assert (
        page.locator("article h1 + p").bounding_box()["width"] < rows.first.bounding_box()["width"]
    )
    for prose, code, hidden in rows.evaluate_all(BOXES):
        assert prose["right"] <= code["left"] and abs(prose["top"] - code["top"]) < 2
        assert hidden == 0
    page.set_viewport_size({"width": 390, "height": 800})
    page.evaluate("document.getAnimations().forEach(animation => animation.finish())")
    for prose, code, _ in rows.evaluate_all(BOXES):
        assert prose["bottom"] <= code["top"] + 1
        assert prose["width"] > 300 and code["right"] <= 390


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A sum of p̄(v | x).", r"A sum of $\bar{p}(v \mid x)$."),
        ("It has a ρ_i^x₀, or 2.", "It has a $ρ_{i}^{x_{0}}$, or 2."),
        ("So μ_i0 + A b + ... Then", "So $μ_{i0} + A\\,b + ⋯$. Then"),
        ("Bounds (such as μ_ij) hold", "Bounds (such as $μ_{ij}$) hold"),
        ("`x_i` and max_steps, e.g. x[0] < 1e-9", r"`x_i` and max\_steps, e.g. x\[0\] \< 1e-9"),
        ("    p = B (rate of x)", "$$\np = B (\\text{rate of }x)\n$$"),
        ("    B (the rate of leaving it)", "> $B ($the rate of leaving it$)$"),
    ],
)
def test_formulas_are_told_from_words(prose, text, expected):
    assert re.sub(r"\{math\}`(.*?)`", r"$\1$", prose.as_myst(text)) == expected


def test_a_name_that_has_gone_fails_the_build(book):
    book.write("jacktree/sums.py", "def add(a, b):\n    return a + b\n")
    notes = "@ add\nSound.\n@ add: a + b\nSound.\n@ plus\nStale.\n@ add: a - b\nStale."
    book.write(
        "book/page.md", f"# Sums\n\n{{source}}`minus`\n\n```{{literate}} sums.py\n{notes}\n```"
    )
    result = book.make("book")
    assert result.returncode != 0
    assert re.findall(r"the note '@ (.*)' fits 0", result.stdout) == ["plus", "add: a - b"]
    assert "0 files of the library define minus" in result.stdout


def test_the_call_that_the_pages_follow_gives_what_they_show(html):
    call = (ROOT / f"{ORDER[0]}.md").read_text("utf-8").split("```python\n")[1].split("```")[0]
    setup, last_line = call.strip().rsplit("\n", 1)
    names = {}
    exec(setup, names)
    value, _ = eval(last_line, names)
    for page in ["tally", "overflow"]:
        assert f"{value:.4g} ±" in read(html, f"book/library/{page}").text
