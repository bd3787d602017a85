"""Fixtures for the built book."""

import json
import os
import re
import shutil
import subprocess
import sys
import threading
import time
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import yaml
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[2]
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))
PAGES = re.findall(r"(?:root|file): *(\S+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))
NUMBERED = [
    entry["file"] for part in TOC["parts"] if part.get("numbered") for entry in part["chapters"]
]
CHAPTERS = [page for page in NUMBERED if "/reference/" not in page]  # the manual has no exercises
RUNNABLE = [  # the assignments are left for the student to run
    page
    for page in PAGES
    if "/student/" not in page and "\nkernelspec:" in (ROOT / f"{page}.md").read_text("utf-8")[:400]
]
PATIENCE = 240  # seconds

# Each new window would spend a second on the menus of its address bar, which nobody sees.
# Chromium heeds only the last list of features, so this repeats those of Playwright's that matter.
FEATURES_OFF = [
    "WebUIOmniboxPopup",
    "WebUIOmniboxAimPopup",
    # Playwright's, against calls to the outside:
    "AimEnabled",
    "LensOverlay",
    "MediaRouter",
    "NetworkTimeServiceQuerying",
    "OptimizationHints",
    # Playwright's, for steady navigation:
    "AvoidUnnecessaryBeforeUnloadCheckSync",
    "DestroyProfileOnBrowserClose",
    "HttpsFirstBalancedModeAutoEnable",
    "HttpsUpgrades",
    "PaintHolding",
]
HEADER = """---
jupytext: {text_representation: {extension: .md, format_name: myst}}
kernelspec: {display_name: Python 3, language: python, name: python3}
---

# A page

"""


def pytest_generate_tests(metafunc):
    for argument, names in [("name", PAGES), ("chapter", CHAPTERS), ("runnable", RUNNABLE)]:
        if argument in metafunc.fixturenames:
            metafunc.parametrize(argument, names, ids=[n.removeprefix("book/") for n in names])


@pytest.fixture(scope="session")
def chapters():
    return CHAPTERS


@pytest.fixture(scope="session")
def numbered():
    """The chapters, and the pages of the manual that are numbered among them."""
    return NUMBERED


@pytest.fixture(scope="session")
def runnables():
    return RUNNABLE


@pytest.fixture(scope="session")
def notebooks(html, tmp_path_factory):
    """The site's zip, unpacked outside the checkout: the path of each page's notebook."""
    folder = tmp_path_factory.mktemp("unzipped")
    with zipfile.ZipFile(html / "jacktree-notebooks.zip") as bundle:
        bundle.extractall(folder)
        names = [name for name in bundle.namelist() if name.endswith(".ipynb")]
    return {page: folder / name for page, name in zip(PAGES, names, strict=True)}


@pytest.fixture(scope="session")
def newcomer():
    """The environment variables of someone who has no checkout.

    Python is to compile each module once: when it is first imported, and not before.
    """
    left_out = "PYTHONPATH", "PYTHONDONTWRITEBYTECODE"
    variables = {name: value for name, value in os.environ.items() if name not in left_out}
    return variables | {
        "PIP_CONSTRAINT": str(ROOT / "requirements.txt"),
        "PIP_NO_COMPILE": "0",  # pip reads this as "do not compile"
    }


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    with sync_playwright() as playwright:
        path = next(found, playwright.chromium.executable_path)
        if not Path(path).exists():
            stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
            stop("No Chromium: install it, or run `playwright install chromium`.")
        options = [f"--disable-features={','.join(FEATURES_OFF)}"]
        yield playwright.chromium.launch(executable_path=path, args=options)


def new_tab(browser, width=1280, **options):
    """A tab that is offline. Its .faults lists outside requests, missing files and errors."""
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True, **options)
    page.faults = faults = []

    def note_outside(request):
        if not request.url.startswith(("file:", "data:", "blob:")):
            faults.append(f"outside request: {request.url}")

    page.on("request", note_outside)
    page.on("requestfailed", lambda request: faults.append(f"not loaded: {request.url}"))
    page.on("pageerror", lambda error: faults.append(f"script error: {error}"))
    return page


def load(page, html, name, query=""):
    page.goto((html / f"{name}.html").as_uri() + (query and f"?{query}"))
    page.evaluate("async () => { await window.MathJax?.startup?.promise }")
    return page


@pytest.fixture
def visit(browser, html):
    """Open a page from file://, in a new tab with the given options."""
    pages = []

    def open_page(name, width=1280, query="", **options):
        pages.append(new_tab(browser, width, **options))
        return load(pages[-1], html, name, query)

    yield open_page
    for page in pages:
        page.close()


@pytest.fixture(scope="module")
def turn_to(browser, html):
    """Open a page in the module's one tab. A new tab would cost more than most pages do."""
    page = new_tab(browser)

    def open_page(name, width=1280):
        page.evaluate("document.body.hidden = true")  # or the last page would be laid out again
        page.set_viewport_size({"width": width, "height": 800})
        page.faults.clear()
        return load(page, html, name)

    yield open_page
    page.close()


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    """A web server on loopback: a folder that is yet to be made, and its address, a sub-path."""
    root = tmp_path_factory.mktemp("www")
    (root / "courses").mkdir()
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=root)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield root / "courses/queues", f"http://127.0.0.1:{server.server_port}/courses/queues/"
        server.shutdown()


@pytest.fixture
def jupyter(browser, tmp_path):
    """Run a command that starts JupyterLab on loopback, and open the page that it would open."""
    servers, pages = [], []

    def start(*command, env=os.environ, cwd=None, height=800, path=None):
        log = tmp_path / "jupyter.log"
        folders = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"]
        options = [
            "--no-browser",
            "--allow-root",
            "--ip=127.0.0.1",
            "--port=0",
            "--LabApp.expose_app_in_browser=True",
            "--LabApp.news_url=None",
            "--LabApp.extension_manager=readonly",
            "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        ]
        env = env | {folder: str(tmp_path / folder) for folder in folders}
        with log.open("w") as out:
            server = subprocess.Popen(
                [*command, *options], cwd=cwd, env=env, stdout=out, stderr=out
            )
        servers.append(server)
        for _ in range(5 * PATIENCE):
            if "is running at" in log.read_text() or server.poll() is not None:
                break
            time.sleep(0.2)
        records = list(tmp_path.glob("JUPYTER_RUNTIME_DIR/jpserver-*.json"))
        assert records, log.read_text()
        record = json.loads(records[0].read_text())
        pages.append(page := browser.new_page(viewport={"width": 1280, "height": height}))
        page.set_default_timeout(1000 * PATIENCE)
        page.goto(f"{record['url']}{f'lab/tree/{path}' if path else ''}?token={record['token']}")
        return page

    yield start
    for page in pages:
        page.close()
    for server in servers:
        server.terminate()
        server.wait()


class Book:
    """A book of one page, with the real configuration and Makefile and a library of one line."""

    def __init__(self, folder):
        self.folder = folder
        for part in ["book/_ext", "book/_static"]:
            shutil.copytree(ROOT / part, folder / part)
        for part in ["_config.yml", "Makefile", "README.md", "pyproject.toml"]:
            shutil.copy(ROOT / part, folder / part)
        shutil.copy(ROOT / "book/references.bib", folder / "book")
        self.write("_toc.yml", "format: jb-book\nroot: book/page\n")
        self.write("jacktree/__init__.py", "ANSWER = 'first'")

    def write(self, path, text):
        (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / path).write_text(text, encoding="utf-8")

    def page(self, *parts):
        """Write the page from alternating code and prose."""
        parts = [p if k % 2 else f"```{{code-cell}}\n{p}\n```" for k, p in enumerate(parts)]
        self.write("book/page.md", HEADER + "\n\n".join(parts))

    def host_at(self, address):
        config = (self.folder / "_config.yml").read_text(encoding="utf-8")
        self.write("_config.yml", re.sub("baseurl: .*", f"baseurl: {address}", config))

    def run(self, *command):
        imports = os.pathsep.join([str(self.folder), os.environ["PYTHONPATH"]])
        return subprocess.run(
            command,
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": imports, "PYTHONDONTWRITEBYTECODE": "1"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def make(self, *arguments):
        return self.run("make", *arguments, f"BIN={Path(sys.executable).parent}", "INSTALLED=")

    def html(self):
        result = self.make("book")
        assert result.returncode == 0, result.stdout
        return (self.folder / "_build/html/book/page.html").read_text(encoding="utf-8")


@pytest.fixture(scope="session")
def new_book(tmp_path_factory):
    return lambda: Book(tmp_path_factory.mktemp("book"))


@pytest.fixture
def book(new_book):
    return new_book()
