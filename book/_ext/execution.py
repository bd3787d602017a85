"""Run the book's notebooks side by side, and cache the results.

MyST-NB offers either a cache or ``{eval}`` expressions in prose, and runs one notebook at a
time. This extension runs the notebooks before Sphinx reads them and hands MyST-NB the outputs.
A result is keyed on the notebook's code, its expressions and the library's source, so editing
prose reruns nothing and editing the library reruns everything. Failures are never cached.
"""

import hashlib
import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import myst_nb.sphinx_
import nbformat
from myst_nb.core.execute import NotebookClientBase
from myst_nb.core.read import create_nb_reader
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.errors import SphinxError
from sphinx.util import logging
from traitlets.config import Config

LOGGER = logging.getLogger(__name__)
EXPRESSION = re.compile(r"(?<!`)\{eval\}`([^`]+)`")
COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
KERNEL_ENVIRONMENT = {
    "JACKTREE_PROGRESS": "0",
    "JACKTREE_STATIC_WIDGETS": "1",
    "JACKTREE_STRICT_CLAIMS": "1",
    "OPENBLAS_NUM_THREADS": "1",  # the other cores are running other notebooks
}
# Imports and Numba's compiler make millions of objects, which every collection looks through.
SELDOM_COLLECT = "__import__('gc').set_threshold(50_000)"


class NotebookError(SphinxError):
    """A cell raised an exception, timed out or wrote to stderr."""

    category = "Notebook error"


def caption(cell: NotebookNode) -> str:
    """The caption of the figure that a code cell draws, if it has one."""
    return cell.metadata.get("mystnb", {}).get("figure", {}).get("caption", "")


def expressions(cell: NotebookNode) -> list[str]:
    """The ``{eval}`` expressions in a cell's prose or caption."""
    text = cell.source if cell.cell_type == "markdown" else caption(cell)
    return [found.replace("\n", " ") for found in EXPRESSION.findall(text)]


def program(notebook: NotebookNode) -> NotebookNode:
    """The notebook's code cells, with a further cell for each expression, in reading order."""
    cells = []
    for cell in notebook.cells:
        if cell.cell_type == "code":
            tags = [tag for tag in cell.metadata.get("tags", []) if tag == "raises-exception"]
            cells.append(nbformat.v4.new_code_cell(cell.source, metadata={"tags": tags}))
        cells.extend(nbformat.v4.new_code_cell(source) for source in expressions(cell))
    return nbformat.v4.new_notebook(cells=cells)


def run(code: NotebookNode, name: str, result: Path, timeout: int) -> None:
    """Execute a program in an empty folder and store it, outputs included, at ``result``."""
    started = time.perf_counter()
    with TemporaryDirectory() as folder, TemporaryDirectory() as sockets:
        # Kernels that start together can race for a TCP port, so use socket files where possible.
        transport = {"transport": "ipc", "ip": f"{sockets}/kernel"} if os.name == "posix" else {}
        client = NotebookClient(
            code,
            config=Config(KernelManager=transport),
            kernel_name="python3",
            timeout=timeout,
            record_timing=False,
            extra_arguments=[f"--IPKernelApp.exec_lines={SELDOM_COLLECT}"],
        )
        try:
            client.execute(cwd=folder, env=os.environ | KERNEL_ENVIRONMENT)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            raise NotebookError(f"{name}: {COLOUR_CODE.sub('', str(error))}") from None
    for cell in code.cells:
        for output in cell.outputs:
            if output.get("name") == "stderr":
                raise NotebookError(
                    f"{name}: this cell wrote to stderr. Mend the cause, or catch the warning "
                    f"and print it.\n\n{cell.source}\n\n{output.text}"
                )
    partial = result.with_suffix(f".{os.getpid()}.{id(code)}")
    nbformat.write(code, partial)
    partial.replace(result)
    LOGGER.info(f"executed {name} in {time.perf_counter() - started:.1f} s")


def library_digest(root: Path) -> str:
    """A hash of all that outputs depend on besides the notebook: our code and the packages."""
    library = sorted(path for path in (root / "jacktree").rglob("*.*") if path.is_file())
    sources = [*(path for path in library if "__pycache__" not in path.parts), Path(__file__)]
    packages = sorted({f"{found.name} {found.version}" for found in metadata.distributions()})
    content = b"\0".join(path.read_bytes() for path in sources) + repr(packages).encode()
    return hashlib.sha256(content).hexdigest()


class StoredClient(NotebookClientBase):
    """Serve MyST-NB the outputs and expression values of a finished run."""

    def start_client(self) -> None:
        finished = nbformat.read(self._kwargs["result"], as_version=4)
        self.notebook.metadata["language_info"] = finished.metadata["language_info"]
        outputs = (cell.outputs for cell in finished.cells)
        self._values: list[dict[str, list[NotebookNode]]] = []
        self._position = 0
        for cell in self.notebook.cells:
            if cell.cell_type == "code":
                cell.outputs = next(outputs)
            self._values.append({source: next(outputs) for source in expressions(cell)})

    def code_cell_outputs(self, cell_index: int) -> tuple[int | None, list[NotebookNode]]:
        self._position = cell_index
        return super().code_cell_outputs(cell_index)

    def eval_variable(self, name: str) -> list[NotebookNode]:
        # Rendering goes down the page: the expression is at or after the last code cell seen.
        for values in self._values[self._position :]:
            if name in values:
                return values[name]
        raise ValueError(f"write {name} as a role, between single backticks")


def execute_notebooks(app: Sphinx, env: BuildEnvironment, docnames: list[str]) -> None:
    """Run each notebook that has no stored result, and point MyST-NB at the results."""
    cache = Path(app.outdir).parent / "executed"
    cache.mkdir(parents=True, exist_ok=True)
    library = library_digest(Path(app.srcdir))
    results, jobs = {}, []
    for name in docnames:
        path = Path(env.doc2path(name))
        text = path.read_text(encoding="utf-8")
        reader = create_nb_reader(str(path), env.myst_config, env.mystnb_config, text)
        if reader is None or any(map(path.match, app.config.nb_execution_excludepatterns)):
            continue
        code = program(reader.read(text))
        key = repr([library, [(cell.source, cell.metadata) for cell in code.cells]])
        results[path] = cache / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.ipynb"
        if not results[path].exists():
            jobs.append((code, name, results[path], app.config.nb_execution_timeout))

    jobs.sort(key=lambda job: -len(job[0].cells))  # so that no long one is left to run alone
    pool = ThreadPoolExecutor(min(4, os.cpu_count() or 1))
    try:
        list(pool.map(lambda job: run(*job), jobs))
    finally:
        pool.shutdown(cancel_futures=True)
    for stale in set(cache.iterdir()) - set(results.values()):
        stale.unlink()

    def create_client(
        notebook: NotebookNode, source: str, config: Any, logger: Any, *_: Any
    ) -> NotebookClientBase:
        path = Path(source)
        if path not in results:
            return NotebookClientBase(notebook, path, config, logger)
        return StoredClient(notebook, path, config, logger, result=results[path])

    myst_nb.sphinx_.create_client = create_client


def setup(app: Sphinx) -> None:
    # Sphinx warns about a page only while reading it, so every build reads every page.
    app.connect("env-get-outdated", lambda app, env, *_: sorted(env.found_docs))
    app.connect("env-before-read-docs", execute_notebooks)
