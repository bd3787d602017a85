"""The built book holds the students' version of each assignment, and nothing of the rest.

JACKTREE_HTML names the built book's folder; the default is _build/html.
"""

import functools
import html as entities
import json
import re
from pathlib import Path

import jupytext
import nbformat
import pytest
from bs4 import BeautifulSoup

pytestmark = pytest.mark.xdist_group("secrecy")  # so that one worker reads the whole book
ROOT = Path(__file__).parents[2]
SOURCES = sorted(ROOT.glob("book/assignments/source/*.md"))
REGION = re.compile(r"### BEGIN (SOLUTION|HIDDEN TESTS)\n(.*?)### END \1", re.S)
each_assignment = pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)


def squeeze(text):
    """Letters and digits only, so that markup and wrapping cannot hide a match."""
    return re.sub(r"[^a-z0-9]", "", text.lower())


@functools.cache
def split(source):
    """The public text of an assignment, and each of its secret passages."""
    public, secrets = [], []
    for cell in jupytext.read(source).cells:
        if cell.cell_type == "markdown" and cell.metadata.get("nbgrader", {}).get("solution"):
            secrets.append(cell.source)
        else:
            public.append(REGION.sub("", cell.source))
            secrets += [passage for _, passage in REGION.findall(cell.source)]
    return "\n".join(public), secrets


def text_of(path):
    text = path.read_text(encoding="utf-8", errors="ignore")
    if path.suffix == ".html":
        return entities.unescape(re.sub(r"<[^>]*>", "", text))
    if path.suffix == ".ipynb":
        return "\n".join("".join(cell["source"]) for cell in json.loads(text)["cells"])
    return text


def leaks(source, files):
    """The secret lines in the assignment's own files, and whole secret passages in any file."""
    public, secrets = split(source)
    public = squeeze(public)
    lines = {squeeze(line) for passage in secrets for line in passage.splitlines()}
    lines = {line for line in lines if len(line) >= 12 and line not in public}
    passages = {squeeze(passage) for passage in secrets if len(squeeze(passage)) >= 40}
    return {
        (path.name, secret)
        for path, text in files.items()
        for secret in passages | (lines if source.stem in path.name else set())
        if secret in text
    }


@pytest.fixture(scope="module")
def files(html):
    """The text of every file in the book, apart from the theme's and the images."""
    paths = [path for path in html.rglob("*") if path.is_file()]
    paths = [p for p in paths if p.relative_to(html).parts[0] not in ("_static", "_images")]
    return {path: squeeze(text_of(path)) for path in paths}


@each_assignment
def test_no_file_holds_a_solution_or_a_hidden_test(files, source):
    assert {path.suffix for path in files if source.stem in path.name} == {".html", ".md", ".ipynb"}
    assert leaks(source, files) == set()
    assert [p.name for p, text in files.items() if re.search("begin(solution|hidden)", text)] == []


@each_assignment
def test_the_search_would_find_a_leak(source, tmp_path):
    for passage in split(source)[1]:
        page = tmp_path / f"{source.stem}.html"
        marked_up = re.sub(r"\S+", lambda m: f"<span>{entities.escape(m[0])}</span>", passage)
        page.write_text(marked_up, encoding="utf-8")
        assert leaks(source, {page: squeeze(text_of(page))}), passage


@each_assignment
def test_the_search_index_has_only_public_words(html, source):
    script = (html / "searchindex.js").read_text(encoding="utf-8")
    index = json.loads(script[script.index("(") + 1 : script.rindex(")")])
    (page,) = [k for k, name in enumerate(index["docnames"]) if source.stem in name]
    terms = [t for t, on in index["terms"].items() if page in (on if type(on) is list else [on])]
    public, secrets = split(source)
    public = (public + " your code answer here raise NotImplementedError").lower()

    def occurs(term, text):  # stemming may change a word's last letters
        return term.lower().removesuffix("i")[: max(len(term) - 2, 3)] in text

    assert len(terms) > 100
    assert [term for term in terms if not occurs(term, public)] == []
    assert not all(occurs(word, public) for word in re.findall(r"\w+", " ".join(secrets)))


@each_assignment
def test_the_download_is_the_unexecuted_student_notebook(html, source):
    page = html / "book/assignments/student" / f"{source.stem}.html"
    soup = BeautifulSoup(page.read_text(encoding="utf-8"), "html.parser")
    assert not soup.select(".cell_output")
    link = soup.select_one("a.btn-download-notebook-button")["href"]
    download = nbformat.read(page.parent / link, as_version=4)
    nbformat.validate(download)
    cells = [cell for cell in download.cells if cell.id != "cell-0"]  # that one installs the wheel
    for cell, original in zip(cells, jupytext.read(source).cells, strict=True):
        grading = original.metadata.get("nbgrader", {})
        assert cell.metadata.get("nbgrader", {}) == grading
        assert not cell.get("outputs")
        if grading.get("solution"):
            assert re.search("YOUR (CODE|ANSWER) HERE", cell.source)
        else:
            assert cell.source.strip() == REGION.sub("", original.source).strip()
