"""A slip that a part's hidden tests punish must fail that part's self-check."""

import contextlib
import functools
import math

import pytest
from course.notebooks import SOURCES, load, worked_cells

pytestmark = pytest.mark.xdist_group("grading")  # whose copies of the core are compiled already
SLIPS = load("slips.yml")


@pytest.fixture(scope="module", autouse=True)
def desk(tmp_path_factory):
    """Assignment 8 copies the core into the current folder."""
    with contextlib.chdir(tmp_path_factory.mktemp("desk")):
        yield


@functools.cache
def worked(name):
    """An assignment's code cells, and the names that they define, after passing every test."""
    cells, names = {}, {}
    for label, cell in worked_cells(name).items():
        grading = cell.metadata.nbgrader
        wanted = (
            grading.solution
            or grading.grade
            or label in ("setup", "pieces", "path-error", "solver")
        )
        if cell.cell_type == "code" and wanted and label != "experiments":
            cells[label] = cell.source
            exec(cell.source, names)
    if "changed_core" in names:  # compiling each slip would take seconds
        names["changed_core"] = functools.partial(names["changed_core"], compiled=False)
    return cells, names


def fails(code, names):
    code = compile(code, "<test cell>", "exec")
    try:
        exec(code, names)
    except Exception:
        return True
    return False


@pytest.mark.parametrize("name", SOURCES)
def test_every_part_has_a_slip(name):
    cells, _ = worked(name)
    assert set(SLIPS[name]) == {label for label in cells if "HIDDEN TESTS" in cells[label]}


@pytest.mark.parametrize(
    ("name", "part", "slip"),
    [(name, part, slip) for name in SLIPS for part in SLIPS[name] for slip in SLIPS[name][part]],
)
def test_the_self_check_catches_a_slip(name, part, slip):
    cells, names = worked(name)
    label, old, new = SLIPS[name][part][slip]
    assert cells[label].count(old) == 1
    self_check, hidden = cells[part].split("### BEGIN HIDDEN TESTS")
    before = dict(names)
    try:
        exec(cells[label].replace(old, new), names)
        if "tuned" in before:  # the project's optimiser need not run again
            names["tuned"] = before["tuned"]
        assert fails(hidden, names), "the hidden tests allow this, so it shows nothing"
        assert fails(self_check, names)
    finally:
        names.update(before)


def test_the_path_error_given_in_assignment_7_is_exact_and_sees_an_infinite_variance():
    _, names = worked("7-bursts")
    link, path_error = names["LINK"], names["path_error"]
    p = names["exact"](names["bursty"](link), 6, (2, 2))
    assert path_error(link, 6, (2, 2), (1, 1)) == pytest.approx(math.sqrt(1 / p - 1))
    assert path_error(link, 8, (1, 0), (1.5, 1)) == pytest.approx(7.35473, rel=1e-5)
    assert path_error(link, 6, (1, 0), (2.25, 1)) == math.inf
