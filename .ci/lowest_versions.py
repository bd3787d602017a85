"""Print what `make lowest` installs: the least version of each package that pyproject.toml allows.

These are the packages that the library, the chapters and the quick tests import.
"""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
TEST_TOOLS = {"hypothesis", "pytest", "pytest-xdist"}
UNDECLARED = ["beautifulsoup4", "ipykernel", "nbclient"]  # these come with the book's tools


def floors(requirements: list[str]) -> dict[str, str]:
    """The lower bound of each requirement, by its name."""
    found = {}
    for requirement in requirements:
        bound = re.match(r"([\w.-]+)>=([\d.]+)", requirement)
        if bound is None:
            raise SystemExit(f"In pyproject.toml, {requirement!r} must begin name>=version.")
        found[bound[1]] = bound[2]
    return found


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    pins = floors(project["dependencies"] + extras["notebooks"])
    pins |= {name: version for name, version in floors(extras["dev"]).items() if name in TEST_TOOLS}
    for name, version in pins.items():
        print(f"{name}=={version}")
    print(*UNDECLARED, sep="\n")


if __name__ == "__main__":
    main()
