"""Join the built pages into one HTML document, in the order of a printed book.

``pdf.py`` prints it. An element with ``data-page`` is to show the page on which that id falls.
"""

import copy
import json
import re
from dataclasses import dataclass
from html import escape
from pathlib import Path
from urllib.parse import unquote, urldefrag, urljoin

from bs4 import BeautifulSoup, Tag
from stills import WIDGETS, still_of

BACK_MATTER = ["notation", "glossary", "bibliography"]  # those that the site has, in this order
LABORATORY = "book/laboratory"
IN_PLACE = (LABORATORY, "book/library/")  # these have no number, but are printed where they stand
SCREEN_ONLY = (
    ".headerlink, .toctree-wrapper, .cell details, #how-to-run-it, .laboratory, script, style"
)
# Names, punctuation and spaces in code have no colour, but their tags are half of all in the book.
BLACK_TOKEN = re.compile(r'<span class="[npw]">([^<]*)</span>')
RAISED, LEVEL = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "−0123456789"
MATHJAX = """window.MathJax.chtml = {matchFontHeight: false};
window.MathJax.options.menuOptions = {settings: {assistiveMml: false}};"""
NOTE = """This book is printed from a web site, whose figures and computed numbers were made by
running its code. On the site the pictures move and have controls; here each is a still. The site
also has the code that draws the figures, the chapters as notebooks, the assignments and the
library's reference. What is only there is marked “online”."""


@dataclass
class Chapter:
    """Anything that starts a new page and has a line in the contents."""

    body: Tag
    part: str = ""
    number: str = ""


def parse(markup: str) -> Tag:
    return BeautifulSoup(markup, "html.parser").find()


def read(html: Path, name: str) -> BeautifulSoup:
    """A built page, with its addresses and ids made absolute so that pages can be joined."""
    path = html / f"{name}.html"
    if not path.exists():
        raise SystemExit(f"There is no {path}. Run `make book` first.")
    text = path.read_text(encoding="utf-8")
    head = text[: text.index("<body")]  # the menus around the article would be slow to parse
    article = text[text.index("<article") : text.rindex("</article>")]
    page = BeautifulSoup(head + BLACK_TOKEN.sub(r"\1", article), "html.parser")
    for element in page.article.select(SCREEN_ONLY):
        element.extract()
    for element in page.find_all():
        for key in element.attrs.keys() & {"href", "src"}:
            if not element[key].startswith("data:"):
                element[key] = urljoin(path.as_uri(), element[key])
        if element.get("id"):
            element["id"] = f"{path.as_uri()}#{element['id']}"
    page.article["id"] = path.as_uri()
    return page


def for_paper(body: Tag) -> None:
    """Leave one still of each widget, unfold what is folded, and mark the proofs."""
    for widget in body.select(WIDGETS):
        still = still_of(widget)
        if still.settings:
            words = f"Shown for {'; '.join(still.settings)}. The controls are online."
        else:
            words = "A still of the last state. The animation is online."
        picture = f'<img src="{still.source}" alt="{escape(still.alt)}" width="{still.width}">'
        widget.clear()
        widget.extend([parse(picture), parse(f"<p>{escape(words)}</p>")])
    for link in body.select("a.image-reference"):
        link.unwrap()
    for folded in body.select("details"):
        folded["open"] = ""
    for cell in body.select("div.cell:not(:has(.cell_input, .cell_output))"):
        cell.extract()
    for proof in body.select("div.proof > p:first-child"):
        if isinstance(start := proof.contents[0], str) and start.startswith("Proof."):
            start.replace_with(parse("<em>Proof.</em>"), start.removeprefix("Proof."))
            proof.parent["class"].append("argument")


def set_type(body: Tag) -> None:
    """Raise the powers of ten, and keep together what a line or a page should not divide."""
    for block in body.select("div.highlight, span.output"):
        if len(block.text if block.name == "span" else block.text.splitlines()) <= 16:
            block["class"].append("short")
    for text in body.find_all(string=re.compile(f"[{RAISED}]")):
        if not text.find_parent(["pre", "code"]) and not text.find_parent(class_="math"):
            pieces = re.split(f"([{RAISED}]+)", text)
            level = str.maketrans(RAISED, LEVEL)
            pieces[1::2] = [parse(f"<sup>{each.translate(level)}</sup>") for each in pieces[1::2]]
            text.replace_with(*pieces)
    for target in body.select("span[id]:empty"):  # or it may stay behind on the page before
        after = target.find_next(["h1", "h2", "h3", "h4", "p", "dt", "pre"])
        if target.parent.name in ("section", "div") and after:
            after.insert(0, target)


def solutions(chapters: list[Chapter]) -> list[Chapter]:
    """Move the solutions to a chapter of their own, and point each exercise to its solution."""
    back = parse('<article id="solutions" class="solutions"><h1>Solutions</h1></article>')
    for chapter in chapters:
        found = chapter.body.select("div.solution")
        if found:
            back.append(parse(f"<h2>{escape(label(chapter.number))}</h2>"))
        for solution in found:
            exercise = chapter.body.find(id=solution.select_one(".admonition-title a")["href"])
            pointer = f'<span class="pointer">Solution on page {page_of(solution["id"])}</span>'
            exercise.select_one(".admonition-title").append(parse(pointer))
            back.append(solution)
    return [Chapter(back)] if back.h2 else []


def index(html: Path, printed: set[str]) -> list[Chapter]:
    """The site's index, cut down to the printed pages, with page numbers for its links."""

    def entries(items: list[Tag]) -> str:
        lines = ""
        for item in items:
            below = item.ul.extract().find_all("li", recursive=False) if item.ul else []
            term = next(item.stripped_strings)
            pages = "".join(page_of(a["href"]) for a in item("a") if a["href"] in printed)
            if (nested := entries(below)) or pages:
                lines += f"<li>{escape(term)}{pages}<ul>{nested}</ul></li>"
        return lines

    lines = entries(read(html, "genindex").select(".genindextable td > ul > li"))
    address = (html / "genindex.html").as_uri()
    body = f'<article id="{address}" class="index"><h1>Index</h1><ul>{lines}</ul></article>'
    return [Chapter(parse(body))] if lines else []


def label(number: str) -> str:
    return f"{'Chapter' if number.isdigit() else 'Appendix'}\N{NO-BREAK SPACE}{number}"


def page_of(target: str) -> str:
    return f'<a class="page" href="{escape(target)}" data-page>000</a>'


def number_of(heading: Tag) -> str:
    number = heading.select_one(".section-number")
    return number.text.strip(". ") if number else ""


def contents(chapters: list[Chapter]) -> Tag:
    """A line for each chapter and each of its numbered sections."""
    listing, part = parse('<nav class="contents"><h1>Contents</h1></nav>'), ""
    for chapter in chapters:
        if chapter.part != part:
            listing.append(parse(f"<h2>{escape(part := chapter.part)}</h2>"))
        for k, heading in enumerate(chapter.body.select("h1, h2:has(.section-number)")):
            heading["id"] = target = f"{chapter.body['id']}#heading {k}"
            title = copy.copy(heading)
            for extra in title.select(".section-number, span[id]:empty"):
                extra.extract()
            for link in title("a"):
                link.unwrap()
            line = (
                f'<p class="{heading.name}"><span class="number">{number_of(heading)}</span>'
                f'<a class="title" href="{escape(target)}">{title.decode_contents()}</a>'
                f'<span class="leader"></span>{page_of(target)}</p>'
            )
            listing.append(parse(line))
    return listing


def link_experiments(book: Tag, site: str) -> None:
    """Point links to the laboratory at the site, or if it has no address, at the printed still."""
    for link in book.select("a.experiment"):
        page, mark, query = link["href"].partition("?")
        link["href"] = f"{site.rstrip('/')}/{LABORATORY}.html{mark}{query}" if site else page


def join_links(book: Tag) -> None:
    """Point each link within the document, and say in words where it leads."""
    targets = {element["id"]: element for element in reversed(book.select("[id]"))}
    names = {address: f"t{k}" for k, address in enumerate(targets)}
    for link in book.select("a[href]:not([href^=http], [href^=mailto])"):
        page, fragment = urldefrag(link["href"])
        address = f"{page}#{unquote(fragment)}" if fragment else page
        by_title = link.select_one(".doc, .std-doc, .std-ref") and not link.code
        if address not in targets:
            if by_title:
                link.append(" (online)")
            link.unwrap()
            continue
        link["href"], target = f"#{names[address]}", targets[address]
        if link.has_attr("data-page"):
            link["data-page"] = names[address]
        if by_title and not re.search(r"\d|(?i:appendix)", link.text):
            whole = target.name in ("article", "section")
            heading = target.find(re.compile(r"^h\d")) if whole else target.parent
            if heading.name in ("h1", "h2", "h3") and (number := number_of(heading)):
                link.append(f" ({f'§{number}' if '.' in number else label(number)})")
    for element in book.select("[id]"):
        address = element.attrs.pop("id")
        if targets[address] is element:
            element["id"] = names[address]


def manuscript(html: Path, toc: dict, config: dict) -> BeautifulSoup:
    """The whole book, from the site in ``html`` and the settings in _toc.yml and _config.yml."""
    chapters, unnumbered = [Chapter(read(html, toc["root"]).article)], {}
    chapters[0].body.h1.string = "Preface"
    for part in toc["parts"]:
        for entry in part["chapters"]:
            if part.get("numbered") or entry.get("file", "").startswith(IN_PLACE):
                body = read(html, entry["file"]).article
                chapters.append(Chapter(body, part["caption"], number_of(body.h1)))
            elif "file" in entry:
                unnumbered[Path(entry["file"]).name] = entry["file"]
    back = [Chapter(read(html, unnumbered[n]).article) for n in BACK_MATTER if n in unnumbered]
    for chapter in back:  # on paper the index has a heading of its own
        chapter.body.h1.string = chapter.body.h1.text.removesuffix(" and index")
    for chapter in chapters + back:
        for_paper(chapter.body)
        set_type(chapter.body)
    chapters += solutions(chapters) + back
    chapters += index(html, {e["id"] for each in chapters for e in each.body.select("[id]")})

    title, here = escape(config["title"]), Path(__file__).resolve()
    baseurl = config.get("html", {}).get("baseurl") or ""
    address = escape(baseurl)
    where = f' The site is at <a href="{address}">{address}</a>.' if address else ""
    book = BeautifulSoup(
        f'<!DOCTYPE html><html lang="en" data-theme="light"><head><meta charset="utf-8">'
        f"<title>{title}</title>"
        f'<link rel="stylesheet" href="{(html / "_static/pygments.css").as_uri()}">'
        f'<link rel="stylesheet" href="{here.with_name("pdf.css").as_uri()}"></head>'
        f'<body class="mathjax_ignore"><header><h1>{title}</h1><p>{escape(config["author"])}</p>'
        f'</header><p class="colophon">{NOTE}{where}</p></body></html>',
        "html.parser",
    )
    site = next(each.body for each in chapters if each.body.select_one(".math")).find_parent("html")
    book.head.extend(s for s in site.head("script") if "mathjax" in str(s).lower())
    book.head.append(parse(f"<script>{MATHJAX}</script>"))
    book.body.extend([contents(chapters), *(chapter.body for chapter in chapters)])
    link_experiments(book.body, baseurl.removesuffix("index.html"))
    join_links(book.body)
    feet = ""
    for k, chapter in enumerate(chapters):
        chapter.body["style"] = f"page: chapter{k}"
        words = json.dumps(chapter.body.h1.text, ensure_ascii=False)
        feet += f"@page chapter{k} {{ @bottom-center {{ content: {words} }} }}\n"
        for number in chapter.body.select(".section-number"):
            number.string = (
                label(chapter.number) if number.parent.name == "h1" else number.text[:-2]
            )
    book.head.append(parse(f"<style>{feet}</style>"))
    return book
