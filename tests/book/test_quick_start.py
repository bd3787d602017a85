"""A new user follows the quick start, with the site's wheel and nothing else.

That makes an environment with the core dependencies alone. It is dear, so the tests of the
README's example and of an install from git share it.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from articles import read

import jacktree as jt

ROOT = Path(__file__).parents[2]
PAGE = "book/reference/quick-start"
INSPECT = """
import importlib.util, pathlib, sys, jacktree
package = pathlib.Path(jacktree.__file__).parent
assert package.is_relative_to(sys.prefix), package
assert (package / "py.typed").exists()
assert not any(map(importlib.util.find_spec, ["ipywidgets", "matplotlib", "pandas", "sympy"]))
"""
pytestmark = pytest.mark.xdist_group("quick-start")


@pytest.fixture(scope="module")
def run(newcomer):
    env = newcomer | {"PYTHONUTF8": "1"}

    def run(*command, cwd):
        done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    return run


@pytest.fixture(scope="module")
def page(html):
    return read(html, PAGE)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def python(run, html, page, folder):
    """Download the wheel and type the page's two commands. This is the Python that they make."""
    shutil.copy((html / PAGE).parent / page.select_one("a[href$='.whl']")["href"], folder)
    create, install = map(shlex.split, page.select_one(".highlight-sh pre").text.splitlines())
    made = folder / ("env/Scripts/python.exe" if os.name == "nt" else install[0])
    run(sys.executable, *create[1:], cwd=folder)
    run(made, *install[1:], cwd=folder)
    return made


def test_it_is_one_click_from_the_landing_page(html):
    assert read(html, "book/welcome").select("a[href='reference/quick-start.html']")


def test_the_wheel_brings_the_library_and_no_extras(run, python, folder):
    run(python, "-c", INSPECT, cwd=folder)


def test_the_code_runs_as_printed_and_prints_what_the_page_shows(run, python, page, folder):
    code = "\n".join(cell.text for cell in page.select(".cell_input pre"))
    shown = "".join(output.text for output in page.select(".cell_output pre"))
    done = run(python, "-c", code, cwd=folder)
    assert "95% interval" in shown
    assert (done.stdout, done.stderr) == (shown, "")


def test_the_table_has_every_function_that_answers_a_question(page):
    linked = {link["href"].partition("#")[2] for link in page.select("#which-function ~ * a")}
    questions = [name for name in jt.__all__ if name.islower() and hasattr(jt.questions, name)]
    for name in {"estimate", "exact_probability", *questions} - {"check_sampler"}:
        assert f"jacktree.{name}" in linked


def test_the_readmes_example_runs(run, python, folder):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    example = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    done = run(python, "-c", example, cwd=folder)
    assert done.stdout and not done.stderr


def git_url(run, folder):
    """A repository of the working tree, so that uncommitted changes are tested too."""
    copy = folder / "repository"
    left_out = shutil.ignore_patterns(".*", "_build", "notebooks", "__pycache__")
    shutil.copytree(ROOT, copy, ignore=left_out)
    shutil.copy(ROOT / ".gitignore", copy)
    run("git", "init", cwd=copy)
    run("git", "add", ".", cwd=copy)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run("git", *identity, "commit", "-m", "Test", cwd=copy)
    return f"git+{copy.as_uri()}"


def files_of(package):
    files = (path for path in package.rglob("*.*") if "__pycache__" not in path.parts)
    return {path.relative_to(package): path.read_bytes() for path in files}


def test_an_install_from_git_has_the_same_files(run, python, folder, tmp_path):
    target = tmp_path / "from-git"
    install = ["pip", "install", "--no-deps", "--target", target, git_url(run, tmp_path)]
    run(python, "-m", *install, cwd=folder)
    (from_wheel,) = folder.glob("env/**/site-packages/jacktree")
    assert files_of(target / "jacktree") == files_of(from_wheel)
