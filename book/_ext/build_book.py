"""Build the site in _build/html, on any system. This is all that ``make book`` does.

A warning or a failing cell fails the build.
"""

import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SITE = ROOT / "_build/html"


def build() -> int:
    """Build afresh, so that no page outlives its source, and give the exit status."""
    if SITE.exists():
        shutil.rmtree(SITE)
    start = "import gc; gc.set_threshold(50_000); "  # Sphinx keeps nearly all that it makes
    start += "from jupyter_book.cli.main import main; main()"
    options = ["--all", "--warningiserror", "--keep-going"]
    command = [sys.executable, "-X", "utf8", "-c", start, "build", ".", *options]
    return subprocess.run(command, cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(build())
