"""A student with the site alone: a fresh environment, made and used as the zip's guide says."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import nbformat
import pytest
from articles import read
from IPython.core.inputtransformer2 import TransformerManager
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient
from playwright.sync_api import TimeoutError as BrowserTimeout
from playwright.sync_api import expect

ROOT = Path(__file__).parents[2]
EQUATION_LINK = re.compile(r"\]\((\d[\w-]+\.ipynb)#cell-id=(equation-[\w-]+)\)")
WIDGET = "application/vnd.jupyter.widget-view+json"
pytestmark = pytest.mark.xdist_group("student")


class Student:
    def __init__(self, site, folder, env):
        shutil.unpack_archive(site / "jacktree-notebooks.zip", folder)
        self.folder = folder / "jacktree-notebooks"
        self.notebooks = list(self.folder.rglob("*.ipynb"))  # before the environment adds its own
        self.env = env | {"JACKTREE_PROGRESS": "0"}
        guide = (self.folder / "README.txt").read_text()
        commands = re.findall(r"(?m)^    (\S+) (.*)", guide)
        programs, arguments = zip(*(commands[3:] if os.name == "nt" else commands[:3]), strict=True)
        create, install, start = map(shlex.split, arguments)
        self.run(sys.executable, *create)
        self.python = str(self.folder / programs[1])
        self.start = [self.python, *start]
        self.run(self.python, *install)

    def run(self, *command):
        result = subprocess.run(
            command, cwd=self.folder, env=self.env, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout + result.stderr

    def run_all(self, path, folder):
        """Run a notebook in an empty folder, and give its outputs."""
        notebook = nbformat.read(path, as_version=4)
        sockets = {"transport": "ipc", "ip": f"{folder}/k"} if os.name == "posix" else {}
        manager = AsyncKernelManager(kernel_name="python3", **sockets)
        manager.kernel_spec.argv[0] = self.python
        client = NotebookClient(notebook, manager, timeout=600)
        client.execute(cwd=str(folder), env=self.env, cleanup_kc=True)
        return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.fixture(scope="module")
def student(html, newcomer, tmp_path_factory):
    return Student(html, tmp_path_factory.mktemp("student"), newcomer)


def shown_to_run_by_the_build(page):
    """Whether the build has run this notebook's cells just as Run All would.

    It ran them in an empty folder and in this order, which test_notebooks.py checks. But it also
    ran the solutions and the expressions in the prose, which might have set something.
    """
    source = (ROOT / f"{page}.md").read_text(encoding="utf-8")
    after_a_solution = re.sub(r"(?s)\{solution-start\}.*?\{solution-end\}", "\0", source)
    return not re.search(r"\0[^\0]*\{code-cell\}|\{eval\}`[^`]*:=", after_a_solution)


def test_notebooks_run(student, html, notebooks, runnables, chapters, tmp_path_factory):
    """The first chapter, and any that needs it. JACKTREE_RUN_ALL=1 runs every one."""
    every = os.environ.get("JACKTREE_RUN_ALL") == "1"
    for name in runnables:
        if not every and name != chapters[0] and shown_to_run_by_the_build(name):
            continue
        outputs = student.run_all(notebooks[name], tmp_path_factory.mktemp("run"))
        assert [output.text for output in outputs if output.get("name") == "stderr"] == [], name
        live = [output for output in outputs if WIDGET in output.get("data", {})]
        widgets = read(html, name).select(".jacktree-explorer:not(.solution *)")
        assert len(live) >= len(widgets), name


def test_all_that_the_notebooks_and_the_library_import_is_installed(student):
    """Imports inside functions, solutions and assignments count too."""
    sources = []
    for path in student.notebooks:
        for cell in nbformat.read(path, as_version=4).cells:
            if cell.cell_type == "code":
                sources.append(cell.source)
            elif "<summary><b>Solution" in cell.source:
                sources += re.findall(r"(?s)```python\n(.*?)```", cell.source)
    with zipfile.ZipFile(next(student.folder.glob("*.whl"))) as wheel:
        sources += [wheel.read(name).decode() for name in wheel.namelist() if name.endswith(".py")]
    modules = set()
    for source in sources:
        for node in ast.walk(ast.parse(TransformerManager().transform_cell(source))):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
    assert {"jacktree.widgets", "matplotlib.pyplot"} <= modules
    modules -= set(re.findall(r'copytree\(.*"(\w+)"\)', "\n".join(sources)))  # copies of the core
    student.run(student.python, "-c", f"import {', '.join(sorted(modules))}")


def test_a_hosted_notebook_installs_the_library_if_it_is_missing(
    student, book, host, tmp_path_factory
):
    folder, address = host
    caches = shutil.ignore_patterns("__pycache__")  # which other tests are writing to
    shutil.copytree(ROOT / "jacktree", book.folder / "jacktree", ignore=caches, dirs_exist_ok=True)
    pages = "chapters:\n- file: book/other\n- file: book/laboratory\n"
    book.write("_toc.yml", f"format: jb-book\nroot: book/page\n{pages}")
    book.write("book/other.md", "# Other\n")
    book.write("book/laboratory.md", "# Laboratory\n")
    links = "See {doc}`other`, the {wheel}`wheel` and a {lab}`race <example=tandem&n=9>`."
    book.page("import jacktree.widgets\nprint('ready')", links)
    book.host_at(address.rstrip("/"))
    book.html()
    (book.folder / "_build/html").rename(folder)

    download = folder / "notebooks/00-page.ipynb"
    (wheel,) = folder.glob("*.whl")
    assert f"[Other]({address}book/other.html)" in download.read_text()
    assert f"[wheel]({address}{wheel.name})" in download.read_text()
    needs = nbformat.read(download, as_version=4).cells[0].source
    assert "`notebooks` extra" in needs and f"({address}{wheel.name})" in needs
    with zipfile.ZipFile(folder / "jacktree-notebooks.zip") as bundle:
        zipped = bundle.read("jacktree-notebooks/00-page.ipynb").decode()
    assert "[Other](other.ipynb)" in zipped and "%pip install" in zipped
    race = f"[race]({address}book/laboratory.html?example=tandem&n=9)"
    assert race in zipped and race in download.read_text()

    student.run(student.python, "-m", "pip", "uninstall", "--yes", "jacktree", "ipywidgets")
    assert student.run_all(download, tmp_path_factory.mktemp("run"))[-1].text == "ready\n"
    wheel.unlink()  # now that the library is there, the cell asks for nothing and says nothing
    outputs = student.run_all(download, tmp_path_factory.mktemp("run"))
    assert [output.text for output in outputs] == ["ready\n"]


def quickest_link(notebooks):
    """A notebook, and its link to an equation in another: the pair that has least to typeset."""
    texts = {path.name: path.read_text("utf-8") for path in notebooks.values()}
    links = [
        (name, link)
        for name, text in texts.items()
        for link in EQUATION_LINK.finditer(text)
        if link[1] != name and "<summary><b>Solution" in texts[link[1]]
    ]
    return min(links, key=lambda pair: (texts[pair[0]] + texts[pair[1][1]]).count("$"))


def test_plain_jupyter_typesets_follows_links_and_opens_a_solution(student, jupyter, notebooks):
    page = jupyter(*student.start, env=student.env, cwd=student.folder, path=student.start[-1])
    page.locator(".jp-NotebookPanel h1").wait_for()

    def current():
        """Tabs in the background count as visible too."""
        return page.locator(f"[id='{page.evaluate('jupyterapp.shell.currentWidget.id')}']")

    is_current = "name => jupyterapp.shell.currentWidget.title.label == name"
    name, link = quickest_link(notebooks)
    page.evaluate(
        "async path => { await jupyterapp.commands.execute('docmanager:open', {path}) }", name
    )
    page.wait_for_function(is_current, arg=name)
    current().locator(f"a[href*='{link[1]}'][href$='={link[2]}']:visible").first.click()
    page.wait_for_function(is_current, arg=link[1])
    shown = current()
    equation = shown.locator(f"p:has([data-jupyter-id='{link[2]}']) + p mjx-container")
    expect(equation).to_be_in_viewport(timeout=60_000)

    solution = shown.locator("details").first
    text = solution.locator("p").first
    solution.evaluate("element => element.scrollIntoView()")  # until then it is not laid out
    expect(text).to_be_hidden()
    assert solution.get_attribute("open") is None
    for _ in range(20):  # Jupyter may still scroll back to the equation, and the click then misses
        solution.evaluate("element => element.scrollIntoView()")
        if solution.get_attribute("open") is None:
            with suppress(BrowserTimeout):
                solution.locator("summary").first.click(timeout=3000)
        page.wait_for_timeout(500)
        if text.is_visible():
            break
    expect(text).to_be_visible()
    assert shown.locator("mjx-merror").count() == 0
