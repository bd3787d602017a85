"""Settings for every test, and the built book."""

import gc
import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
STUBS = str(ROOT / "tests/stubs")

pytest.register_assert_rewrite("cases")
sys.path.insert(0, STUBS)
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [STUBS, os.environ.get("PYTHONPATH")]))

# Parsed pages and Numba's compiler hold millions of objects, which every collection looks through.
gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def html():
    """JACKTREE_HTML names the built book's folder; the default is _build/html."""
    folder = Path(os.environ.get("JACKTREE_HTML", ROOT / "_build/html")).resolve()
    if not (folder / "index.html").exists():
        pytest.fail(f"There is no built book in {folder}. Run `make book` first.")
    return folder
