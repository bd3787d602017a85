"""Each reader's notebook, read by a plain Markdown parser and compared with its page."""

import base64
import io
import posixpath
import re
import zipfile
from functools import cache
from pathlib import Path
from urllib.parse import urlsplit

import articles
import jupytext
import nbformat
import pytest
from bs4 import BeautifulSoup
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin
from PIL import Image

ROOT = Path(__file__).parents[2]
MARKDOWN = MarkdownIt().enable("table").use(dollarmath_plugin, allow_labels=False)
RAW = re.compile(
    r"\{[\w:-]+\}|:::|`|\$|\\[a-zA-Z(\[]|\*\*.+\*\*|\]\(|\(\S+\)=|^:\w+:|\|.*\||\+\+\+", re.M
)
SPHINX_ONLY = re.compile(r"\\(label|ref|eqref)\b")
pytestmark = pytest.mark.xdist_group("notebooks")  # to parse each page once


def squeeze(text):
    return re.sub(r"[\W_]|(?<=\\)[vV]ert", "", text)


def parse(markdown):
    return BeautifulSoup(MARKDOWN.render(markdown), "html.parser")


def raw_markup(markdown):
    soup = parse(markdown)
    found = [tex.text for tex in soup.select(".math") if SPHINX_ONLY.search(tex.text)]
    found += [code["class"][0] for code in soup.select("code[class^='language-{']")]
    for element in soup.select("pre, code, .math, span:-soup-contains-own('$')"):
        element.extract()
    return found + RAW.findall(soup.text)


def prose(path):
    cells = nbformat.read(path, as_version=4).cells
    return [cell.source for cell in cells if cell.cell_type == "markdown"]


def code(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@cache
def rendered(path):
    return parse("\n\n".join(prose(path)))


@cache
def ids(path):
    """What may follow "#" in a link to a notebook."""
    found = [f"cell-id={cell.id}" for cell in nbformat.read(path, as_version=4).cells]
    found += [element["id"] for element in rendered(path).select("[id]")]
    assert len(set(found)) == len(found)
    return found


@cache
def article(html, page):
    soup = articles.parse(html, page)
    for element in soup.select(".headerlink"):
        element.extract()
    return soup


def test_notebooks_sort_in_reading_order(notebooks, numbered):
    top = notebooks["book/welcome"].parent
    order = ["book/welcome", *numbered, "book/laboratory"]
    assert sorted(top.glob("*.ipynb")) == [notebooks[page] for page in order]
    for page, path in notebooks.items():
        assert path.stem.endswith(Path(page).name)
    assignments = {path.stem for path in ROOT.glob("book/assignments/source/*.md")}
    assert assignments and assignments <= {path.stem for path in top.glob("assignments/*.ipynb")}


def test_notebook_has_no_raw_markup(notebooks, name):
    notebook = nbformat.read(notebooks[name], as_version=4)
    nbformat.validate(notebook)
    outputs = [output.get("data", {}) for cell in code(notebook) for output in cell.outputs]
    texts = prose(notebooks[name]) + [data.get("text/markdown", "") for data in outputs]
    assert [found for text in texts for found in raw_markup(text)] == []


@pytest.mark.parametrize(
    "source",
    [
        "It is {eval}`p`.",
        "```{prf:lemma}\nTrue.\n```",
        ":::{note}\nTrue.\n:::",
        "(label)=\n# Title",
        "$$\nx\n$$ (label)",
        r"$$x \label{x}$$",
        r"An open $\rho",
    ],
)
def test_the_search_would_find_raw_markup(source):
    assert raw_markup(source)


def test_notebook_has_no_dead_link(notebooks, name):
    path, dead = notebooks[name], []
    links = [urlsplit(link["href"]) for link in rendered(path).select("a[href]")]
    assert links or "/student/" in name
    for link in (link for link in links if not link.scheme):
        target = (path.parent / link.path).resolve() if link.path else path
        if target not in notebooks.values() or (link.fragment and link.fragment not in ids(target)):
            dead.append(link.geturl())
    assert dead == []
    assert [
        i["src"] for i in rendered(path).select("img") if not i["src"].startswith("data:")
    ] == []


def test_a_link_to_another_notebook_leads_where_it_does_on_the_site(html, notebooks, chapter):
    links = {link["href"] for link in rendered(notebooks[chapter]).select("a[href]")}
    for link in article(html, chapter).select("a.reference.internal:not(.admonition-title *)"):
        url = urlsplit(link["href"])
        page = posixpath.normpath(f"book/{url.path}").removesuffix(".html")
        if page not in notebooks or page == chapter or page.endswith("bibliography"):
            continue
        path = notebooks[page].relative_to(notebooks[chapter].parent).as_posix()
        if url.fragment and "/student/" not in page:
            cells = nbformat.read(notebooks[page], as_version=4).cells
            (at,) = (k for k, cell in enumerate(cells) if f'id="{url.fragment}"' in cell.source)
            near = cells[max(at - 1, 0) : at + 2]  # a figure's anchor is beside its code cell
            assert links & {f"{path}#cell-id={cell.id}" for cell in near}, link
        else:
            assert path in links


def test_notebook_has_the_words_values_and_numbers_of_its_page(html, notebooks, name):
    page, notebook = article(html, name), rendered(notebooks[name])
    text, position = squeeze(notebook.text), 0
    for part in page.select("h1, h2, h3, h4, p"):
        if part.find_parent(["summary", "aside"]) or part.find_parent(class_="toctree-wrapper"):
            continue
        if not part.find_parent(class_="cell_output") or part.find_parent("figcaption"):
            position = text.find(squeeze(part.text), position)
            assert position >= 0, f"missing, or out of order: {part.text}"

    def formula(tex):
        return squeeze(re.sub(r"\\(begin|end)\{[a-z*]+\}|(?<!\\)%.*", "", tex))

    on_the_site = [(n.text.strip("()"), formula(n.next_sibling)) for n in page.select(".eqno")]
    tags = (re.search(r"(.*)\\tag\{(.*?)\}", tex.text, re.S) for tex in notebook.select(".math"))
    assert [(tag[2], formula(tag[1])) for tag in tags if tag] == on_the_site


def test_solutions_are_folded_and_the_rest_is_the_code_that_the_build_ran(
    html, notebooks, runnable
):
    folds = rendered(notebooks[runnable]).select("details:not([open]) > summary")
    solutions = [fold.parent for fold in folds if fold.text.startswith("Solution")]
    on_the_site = article(html, runnable).select("div.solution")
    assert len(solutions) == len(on_the_site)
    for solution, original in zip(solutions, on_the_site, strict=True):
        for part in original.select(".cell_input, p:not(summary p, .cell_output p)"):
            assert squeeze(part.text) in squeeze(solution.text)
        pictures = original.select(".cell_output img:not(.jacktree-explorer *, .jacktree-player *)")
        widgets = original.select(".jacktree-explorer, .jacktree-player")
        assert len(solution.select("img[alt]")) >= len(pictures) + len(widgets)

    source = (ROOT / f"{runnable}.md").read_text(encoding="utf-8")
    source = re.sub(r"(?s)\{solution-start\}.*?\{solution-end\}", "{solution}", source)
    expected = code(jupytext.reads(source, fmt="md:myst"))
    cells = code(nbformat.read(notebooks[runnable], as_version=4))
    cells = [cell for cell in cells if "%pip install" not in cell.source]
    for cell, original in zip(cells, expected, strict=True):
        hidden = any(
            re.fullmatch("(hide|remove)-(input|cell)", tag)
            for tag in original.metadata.get("tags", [])
        )
        assert cell.metadata.get("jupyter", {}).get("source_hidden", False) == hidden
        assert cell.source.split("\n", hidden)[-1].strip() == original.source.strip()


def test_every_figure_and_widget_has_a_picture(html, notebooks, runnable):
    cells = code(nbformat.read(notebooks[runnable], as_version=4))
    outputs = [output.get("data", {}) for cell in cells for output in cell.outputs]
    assert not any("jacktree-" in data.get("text/html", "") for data in outputs)
    pictures = [base64.b64decode(data["image/png"]) for data in outputs if "image/png" in data]
    for picture in pictures:
        darkest, lightest = Image.open(io.BytesIO(picture)).convert("L").getextrema()
        assert darkest < lightest
    widgets = ".jacktree-explorer, .jacktree-player"
    shown = article(html, runnable).select(f"{widgets}, .cell_output img:not(:is({widgets}) *)")
    assert len(pictures) == sum(not item.find_parent(class_="solution") for item in shown)


def test_a_download_is_the_same_notebook_and_says_what_it_needs(html, notebooks, runnable):
    page = (html / f"{runnable}.html").read_text(encoding="utf-8")
    link = re.search(r'<a href="([^"]+)"[^>]*btn-download-notebook-button', page)[1]
    download = (html / runnable).parent / link
    assert download.name == notebooks[runnable].name  # so that links work between downloads
    alone = nbformat.read(download, as_version=4)
    needs = alone.cells.pop(0).source
    (wheel,) = html.glob("*.whl")
    assert wheel.name in needs and "`notebooks` extra" in needs and raw_markup(needs) == []
    both = [nbformat.writes(alone) + "\n", notebooks[runnable].read_text("utf-8")]
    assert len({re.sub(r"\]\(.*?\)", "]", text) for text in both}) == 1


def test_the_zips_guide_suits_each_system(notebooks):
    """macOS has no `python`, and PowerShell refuses the script that activates an environment."""
    guide = (notebooks["book/welcome"].parent / "README.txt").read_text()
    programs, arguments = zip(*re.findall(r"(?m)^    (\S+) (.*)", guide), strict=True)
    posix, windows = "env/bin/python", r".\env\Scripts\python"
    assert programs == ("python3", posix, posix, "py", windows, windows)
    assert arguments[:3] == arguments[3:]


def test_the_zip_holds_nothing_else_and_no_assignments_solution(html, notebooks):
    top = notebooks["book/welcome"].parent
    (wheel,) = top.glob("*.whl")
    files = {path for path in top.rglob("*") if path.is_file()}
    assert files == {*notebooks.values(), wheel, top / "README.txt"}
    assert len((top / "README.txt").read_text().splitlines()) <= 16
    assert wheel.read_bytes() == (html / wheel.name).read_bytes()

    with zipfile.ZipFile(wheel) as library:
        assert all(re.match(r"jacktree(/|-.*\.dist-info/)", name) for name in library.namelist())
        texts = [library.read(name).decode(errors="ignore") for name in library.namelist()]
    for path in notebooks.values():
        texts += [cell.source for cell in nbformat.read(path, as_version=4).cells]
    everything, secrets = squeeze("".join(texts)), []
    for source in ROOT.glob("book/assignments/source/*.md"):
        for cell in jupytext.read(source).cells:
            secrets += re.findall(r"(?s)### BEGIN [A-Z ]+\n(.*?)### END", cell.source)
            if cell.cell_type == "markdown" and cell.metadata.get("nbgrader", {}).get("solution"):
                secrets.append(cell.source)
    secrets = [squeeze(secret) for secret in secrets if len(squeeze(secret)) >= 40]
    assert secrets
    assert [secret for secret in secrets if secret in everything] == []
