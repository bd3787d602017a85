"""`make lab` and `make sources` in real JupyterLab, and what becomes of a reader's edits."""

import importlib
import re
import shutil
import sys
import zipfile
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook, new_output
from playwright.sync_api import expect

ROOT = Path(__file__).parents[2]
LAB = [sys.executable, ROOT / "book/_ext/lab.py"]
PATIENCE = 240_000  # milliseconds
READY = """name => {
  const open = window.jupyterapp?.shell.currentWidget;
  return open?.title.label == name && open.sessionContext?.session?.kernel?.status == 'idle';
}"""


def test_lab_opens_on_the_welcome_page_and_a_widget_redraws(
    jupyter, html, notebooks, chapters, tmp_path
):
    options = ["--zip", html / "jacktree-notebooks.zip", "--folder", tmp_path / "notebooks"]
    page = jupyter(*LAB, *options, height=20_000)  # no cell is off screen
    page.wait_for_function(READY, arg=notebooks["book/welcome"].name)
    listed = page.locator(".jp-DirListing-itemText")
    names = [notebooks[name].name for name in ["book/welcome", *chapters]]
    expect(listed).to_contain_text(["assignments", *names], timeout=PATIENCE)
    expect(page.locator(".jp-Dialog, .jp-Launcher, .Toastify__toast, .myst")).to_have_count(0)

    page.locator(f".jp-Notebook a[href*='{names[1]}']").first.click()
    page.wait_for_function(READY, arg=names[1])
    page.evaluate("async () => { await jupyterapp.commands.execute('notebook:run-all-cells') }")
    notebook = page.locator(".jp-Notebook:visible")
    # A call that takes over a second rightly shows a progress bar. Nothing else may reach stderr.
    errors = notebook.locator("[data-mime-type='application/vnd.jupyter.stderr']").all_inner_texts()
    lines = [line for text in errors for line in text.splitlines() if line.strip()]
    assert [line for line in lines if not re.match(r"(estimate|exact \w+): +\d+%\|", line)] == []
    expect(notebook.locator("details").first).to_be_attached(timeout=PATIENCE)
    expect(notebook.locator("details[open]")).to_have_count(0)

    widget = notebook.locator(".jp-OutputArea .widget-vbox:has(.widget-html img)").first
    picture = widget.locator("img")
    before = picture.get_attribute("alt"), picture.get_attribute("src")
    control = widget.locator(".noUi-handle, select").first
    if control.evaluate("control => control.tagName") == "SELECT":
        control.select_option(index=int(control.evaluate("menu => menu.selectedIndex") == 0))
    else:
        control.press("End" if float(control.get_attribute("aria-valuenow")) == 0 else "Home")
    expect(picture).not_to_have_attribute("alt", before[0], timeout=PATIENCE)
    changed = picture.get_attribute("src") != before[1]
    assert changed


def test_an_author_opens_a_source_as_a_notebook(jupyter, chapters, tmp_path):
    (tmp_path / "book").mkdir()
    source = Path(shutil.copy(ROOT / f"{chapters[0]}.md", tmp_path / "book"))
    page = jupyter(*LAB, "--sources", "--folder", source.parent, height=20_000, path=source.name)
    page.wait_for_function(READY, arg=source.name)
    notebook = page.locator(".jp-Notebook")
    notebook.locator(".myst .katex").first.wait_for()
    # JupyterLab understands every role and directive in the chapter.
    unknown = re.compile(r"\{eval\}|Unknown (Role|Directive)")
    expect(notebook).not_to_contain_text(unknown, use_inner_text=True)


@pytest.fixture
def lab(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "book/_ext")
    return importlib.import_module("lab")


@pytest.fixture
def deliver(lab, tmp_path):
    """Deliver a book of one-cell notebooks, and give the code that the reader then has."""

    def deliver(**book):
        with zipfile.ZipFile(tmp_path / "book.zip", "w") as bundle:
            for name, source in book.items():
                notebook = new_notebook(cells=[new_code_cell(source, id="only")])
                bundle.writestr(f"jacktree-notebooks/{name}.ipynb", nbformat.writes(notebook))
        lab.deliver(tmp_path / "book.zip", tmp_path)
        found = {path.stem: nbformat.read(path, 4) for path in tmp_path.glob("*.ipynb")}
        return {name: notebook.cells[0].source for name, notebook in found.items()}

    return deliver


def save(path, source, **fields):
    nbformat.write(new_notebook(cells=[new_code_cell(source, **fields)]), path)


def test_edited_notebooks_are_kept_and_the_others_follow_the_book(deliver, tmp_path, capsys):
    deliver(edited="1", run="1", untouched="1", dropped="1", edited_and_dropped="1")
    mine = {"edited": "mine", "edited_and_dropped": "mine", "own": "mine", "clash": "mine"}
    for name, source in mine.items():
        save(tmp_path / f"{name}.ipynb", source)
    save(tmp_path / "run.ipynb", "1", execution_count=1)
    for version in "223":
        book = dict.fromkeys(["edited", "run", "untouched", "clash"], version)
        assert deliver(**book) == book | mine
        said = re.findall(r"Kept your edits in .*?(\w+)\.ipynb", capsys.readouterr().out)
        assert said == ["clash", "edited", "edited_and_dropped"]
    (tmp_path / "edited.ipynb").rename(tmp_path / "renamed.ipynb")
    assert deliver(**book).items() >= {"edited": "3", "renamed": "mine"}.items()


def test_an_unchanged_book_leaves_even_outputs_alone(deliver, tmp_path, capsys):
    deliver(chapter="1")
    save(tmp_path / "chapter.ipynb", "1", outputs=[new_output("stream", text="my run")])
    deliver(chapter="1")
    assert "my run" in (tmp_path / "chapter.ipynb").read_text()
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("record", ["", "{", "[]", '{"chapter.ipynb": 3}'])
def test_edits_outlive_a_damaged_record(lab, deliver, tmp_path, record):
    deliver(chapter="1")
    save(tmp_path / "chapter.ipynb", "mine")
    (tmp_path / lab.RECORD).write_text(record)
    assert deliver(chapter="2", new="2") == {"chapter": "mine", "new": "2"}


def test_a_damaged_notebook_is_kept(lab, deliver, tmp_path):
    deliver(chapter="2")
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/chapter.ipynb").write_text('{"cells": [half of my work')
    lab.deliver(tmp_path / "book.zip", tmp_path / "mine")
    assert "half of my work" in (tmp_path / "mine/chapter.ipynb").read_text()
