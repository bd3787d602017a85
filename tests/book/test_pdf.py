"""The printed book. All of it is typeset; to save time, only two of its chapters are printed."""

import importlib
import io
import re
import unicodedata
from pathlib import Path
from urllib.parse import urldefrag, urljoin

import pytest
import yaml
from articles import read
from bs4 import BeautifulSoup
from pypdf import PdfReader

pytestmark = pytest.mark.xdist_group("pdf")

ROOT = Path(__file__).parents[2]
TOC, CONFIG = (
    yaml.safe_load((ROOT / name).read_text(encoding="utf-8"))
    for name in ("_toc.yml", "_config.yml")
)
LIBRARY = list(ROOT.glob("book/library/*.md"))
PRINTED = ["book/introduction", "book/setup"]


def only(*names):
    """The table of contents, with no numbered chapters or files of the library but these."""
    part = {"caption": "Some", "numbered": 2, "chapters": [{"file": name} for name in names]}
    others = [p for p in TOC["parts"] if not p.get("numbered") and p["caption"] != "The library"]
    return TOC | {"parts": [part, *others]}


def squeezed(text):
    """Text without its spaces and ligatures, of which a PDF keeps no faithful record."""
    return "".join(unicodedata.normalize("NFKC", text).split())


def text_below(page, height):
    """The text within so many points of the foot of a page."""
    found = []

    def note(text, page_matrix, text_matrix, *_):
        if text_matrix[5] * page_matrix[3] + page_matrix[5] < height:
            found.append(text)

    page.extract_text(visitor_text=note)
    return squeezed("".join(found))


@pytest.fixture(scope="module")
def pdf():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "book/_ext")
        return importlib.import_module("pdf")


@pytest.fixture(scope="module")
def whole(pdf, html):
    return pdf.manuscript(html, TOC, CONFIG)


@pytest.fixture(scope="module")
def extract(pdf, html):
    return pdf.manuscript(html, only(*PRINTED), CONFIG)


@pytest.fixture(scope="module")
def reader(pdf, browser, extract):
    return PdfReader(io.BytesIO(pdf.print_book(browser, extract)))


@pytest.fixture(scope="module")
def pages(reader):
    """The text of each page, by its number."""
    return {k: squeezed(page.extract_text()) for k, page in enumerate(reader.pages, 1)}


def test_the_whole_book_is_typeset_and_loses_nothing(pdf, browser, whole, html, numbered):
    back = [f"book/reference/{name}" for name in ["notation", "glossary", "bibliography"]]
    library = [f"book/library/{page.stem}" for page in LIBRARY]
    site = [read(html, name) for name in [TOC["root"], *numbered, *library, *back]]

    def count(selector):
        return sum(len(article.select(selector)) for article in site)

    def shown(selector):
        script = "s => [...document.querySelectorAll(s)].filter(e => e.checkVisibility()).length"
        return page.evaluate(script, selector)

    with pdf.typeset(browser, whole) as page:
        assert shown("h1 .section-number") == len(numbered)
        for selector in [".eqno", "figure img", "div.proof", ".exercise", ".jacktree-table"]:
            assert shown(f"{selector}") == count(selector) > 0
        for widget in [".jacktree-explorer", ".jacktree-player"]:
            assert shown(f"{widget} img") == count(widget) > 0
        assert shown("input, select, button") == 0
        rows = [read(html, f"book/library/{page.stem}").select(".literate-row") for page in LIBRARY]
        assert shown(".literate-row pre") == sum(map(len, rows)) > 0
        assert shown("div.solution") == count("div.solution")
        assert shown(".solutions > .solution") == count("div.solution")
        assert shown(".exercise .pointer") == count("div.solution")
    titles = [heading.text for heading in whole.select("article h1")]
    assert titles[-5:] == ["Solutions", "Notation", "Glossary", "Bibliography", "Index"]


def test_links_between_chapters_survive_and_others_are_marked(whole, html, chapters, numbered):
    ids = {f"#{element['id']}" for element in whole.select("[id]")}
    links = whole.body.select("a[href]:not([href^=http], [href^=mailto])")
    assert {link["href"] for link in links} <= ids
    printed = {f"{name}.html" for name in [*chapters, "book/reference/bibliography"]}
    articles = dict(zip(numbered, whole.select("article")[1:], strict=False))
    for name in chapters:
        expected = [
            link.text
            for link in read(html, name).select("a.reference:not(.image-reference, .solution a)")
            if urldefrag(urljoin(f"{name}.html", link["href"])).url in printed
        ]
        kept = [link.text for link in articles[name].select("a.reference[href^='#']")]
        assert len(kept) >= len(expected) > 0, name
    assert "(online)" in whole.article.text and "(Chapter\N{NO-BREAK SPACE}" in whole.article.text


def test_title_page_numbers_and_bookmarks(reader, pages):
    assert pages[1] == squeezed(CONFIG["title"] + CONFIG["author"])
    assert reader.metadata.title == CONFIG["title"]
    for k, page in enumerate(reader.pages[2:10], 3):
        foot = text_below(page, 70)
        assert re.search(rf"^{k}|{k}$", foot), foot
        assert page.mediabox == reader.pages[0].mediabox
    marks = [mark for mark in reader.outline if not isinstance(mark, list)]
    assert [mark.title for mark in marks[:3]] == ["Preface", "1 Introduction", "2 Setup"]
    assert "CHAPTER2Setup" in pages[reader.get_destination_page_number(marks[2]) + 1]


def test_the_contents_give_the_page_of_each_section(html, pages):
    headings = [h for name in PRINTED for h in read(html, name).select("h2:not(:has(.math))")]
    assert len(headings) > 10
    for heading in headings:
        words = squeezed(heading.text.rstrip("#").replace(". ", " ", 1))
        (page,) = [k for k in pages if k > 4 and words in pages[k]]
        assert f"{words}{page}" in pages[3] + pages[4]


def test_each_exercise_gives_the_page_of_its_solution(html, pages):
    last = max(k for k in pages if "Solutiononpage" in pages[k])
    for name in PRINTED:
        for title in read(html, name).select(".exercise > .admonition-title"):
            (page,) = [k for k in pages if squeezed(f"Solution to {title.text}") in pages[k]]
            assert page > last
            assert any(f"Solutiononpage{page}" in text for text in pages.values())


def test_the_index_gives_the_page_of_a_term(pages):
    start = max(k for k in pages if "Index" in pages[k] and "Bibliography" in pages[k - 1])
    index = "".join(pages[k] for k in pages if k >= start)
    numbers = re.search(r"gambler.sruin((,\d+)+)", index)[1].split(",")[1:]
    assert all("gambler" in pages[int(number)] for number in numbers)


def test_every_link_leads_somewhere(reader):
    links = [link.get_object() for page in reader.pages for link in page.get("/Annots", [])]
    inside = {link["/Dest"] for link in links if "/Dest" in link}
    assert len(inside) > 50 and inside <= reader.named_destinations.keys()
    assert all(link["/A"]["/URI"].startswith("http") for link in links if "/Dest" not in link)


def test_maths_is_typeset_and_pictures_are_printed(html, extract, reader, pages):
    code = "".join(block.text for block in extract.select("pre, :not(pre) > code"))
    assert "".join(pages.values()).count("\\") == code.count("\\"), "TeX is showing"
    assert any("(1.4)" in text and "λ" in text for text in pages.values())
    pictures = sum(len(page["/Resources"].get("/XObject", {})) for page in reader.pages)
    shown = "figure img, .jacktree-explorer, .jacktree-player"
    assert pictures >= sum(len(read(html, name).select(shown)) for name in [TOC["root"], *PRINTED])


def test_faults_stop_the_printing(pdf, browser, html):
    book = pdf.manuscript(html, TOC | {"parts": []}, CONFIG)
    faults = r'<img src="lost.png"><p class="math">\(x^1^2\)</p><p style="width: 30cm">Broad</p>'
    book.article.append(BeautifulSoup(faults, "html.parser"))
    with pytest.raises(SystemExit) as stopped:
        pdf.print_book(browser, book)
    for message in ["not typeset: Double", "missing: .*lost.png", "wider than the page: Broad"]:
        assert re.search(message, str(stopped.value))


def test_a_wide_formula_is_shrunk_to_fit(pdf, browser, html):
    book = pdf.manuscript(html, TOC | {"parts": []}, CONFIG)
    wide = rf'<div class="math" id="wide">\[{"+".join("x" * 30)}\]</div>'
    book.article.append(BeautifulSoup(wide, "html.parser"))
    with pdf.typeset(browser, book) as page:
        room, used = (page.locator(s).bounding_box()["width"] for s in ["#wide", "#wide mjx-math"])
    assert 0.9 * room < used <= room


def test_the_address_of_the_site_is_given(pdf, html):
    config = CONFIG | {"html": {"baseurl": "https://example.org/book/"}}
    book = pdf.manuscript(html, TOC | {"parts": []}, config)
    assert book.select_one(".colophon a")["href"] == "https://example.org/book/"


def test_the_laboratory_is_a_picture_whose_links_lead_to_the_site(pdf, html, whole):
    config = CONFIG | {"html": {"baseurl": "https://example.org/book"}}
    hosted = pdf.manuscript(html, only(), config)
    assert hosted.select(".laboratory-still img") and not hosted.select(".laboratory")
    on_the_site = [link["href"] for link in read(html, "book/laboratory").select("a.experiment")]
    printed = {link["href"] for link in hosted.select("a.experiment")}
    assert any("?" in address for address in on_the_site)
    assert {f"https://example.org/book/book/{address}" for address in on_the_site} <= printed

    # If the site has no address, they lead to the picture.
    page = whole.select_one(".laboratory-still").find_parent("article")
    assert {link["href"] for link in whole.select("a.experiment")} == {f"#{page['id']}"}


def test_a_missing_site_is_named(pdf, tmp_path):
    with pytest.raises(SystemExit, match="make book"):
        pdf.manuscript(tmp_path, TOC, CONFIG)
