import ast
import inspect
import io
import itertools
import math
import subprocess
import sys
from contextlib import redirect_stdout
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.bezier import BezierSegment
from matplotlib.colors import same_color
from matplotlib.patches import Circle, FancyArrowPatch

import jacktree as jt
from jacktree import Chain, Network, plots

TREE = Network({3: 1}, {(3, 1): 4, (3, 2): 5, (1, 0): 6, (2, 4): 7, (2, 0): 8, (4, 0): 9})
FEEDBACK = Network({1: 1, 2: 0.5}, {(1, 2): 4, (2, 1): 2, (2, 3): 5, (3, 1): 3, (3, 0): 6})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_importing_the_library_loads_no_teaching_tools():
    code = "import sys, jacktree; sys.exit(bool({'matplotlib', 'ipywidgets'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("net", [TREE, FEEDBACK])
def test_every_node_and_edge_is_drawn_and_nodes_keep_apart(net):
    ax = plots.draw_network(net)
    circles = [patch for patch in ax.patches if isinstance(patch, Circle)]
    assert len(circles) == net.node_count
    assert sum(isinstance(patch, FancyArrowPatch) for patch in ax.patches) == len(net.edges)
    for one, other in itertools.combinations(circles, 2):
        assert math.dist(one.center, other.center) > 4 * one.radius
    expected = [*(f"{rate:g}" for rate in net.rates), *map(str, net.nodes)]
    assert sorted(text.get_text() for text in ax.texts) == sorted(expected)


def hospital():
    stations = {  # servers, minutes of service, and where patients go next
        "reception": (1, 3, {"triage": 1}),
        "triage": (3, 9, {"fast": 0.45, "majors": 0.45, "resus": 0.05}),
        "fast": (4, 25, {"xray": 0.2, "discharge": 0.5}),
        "majors": (14, 50, {"lab": 0.3, "xray": 0.1, "ct": 0.1, "consult": 0.2, "discharge": 0.2}),
        "resus": (3, 70, {"majors": 0.6, "ct": 0.3}),
        "lab": (3, 30, {"majors": 0.9}),
        "xray": (2, 25, {"fast": 0.5, "majors": 0.4}),
        "ct": (1, 22, {"majors": 0.8, "consult": 0.2}),
        "consult": (3, 35, {"discharge": 0.6}),
        "discharge": (2, 9, {}),
    }
    return Network.from_routing(
        {"reception": 10, "triage": 2, "resus": 0.3},
        {name: 60 / minutes for name, (_, minutes, _) in stations.items()},
        {name: routes for name, (_, _, routes) in stations.items()},
        {name: servers for name, (servers, _, _) in stations.items()},
    )


def tangle(seed):
    """From 3 to 12 named nodes, each fed by an earlier one, and as many arrows again anywhere."""
    rng = np.random.default_rng(seed)
    names = [f"station {k}" for k in range(3 + seed % 10)]
    edges = [(names[rng.integers(k)], names[k]) for k in range(1, len(names))]
    edges += [tuple(rng.choice(names, 2, replace=False).tolist()) for _ in names]
    edges += [(name, 0) for name in names]
    rates = {edge: rng.random() for edge in edges}
    servers = {name: rng.integers(1, 4) for name in names}
    return Network({names[0]: 1}, rates, servers, allow_overload=True)


def overlaps(ax):
    """The pairs of texts that overlap, and the texts that touch a node which they do not number."""
    ax.figure.draw_without_rendering()
    nodes = ax.findobj(Circle)
    boxes = {artist: artist.get_window_extent() for artist in [*ax.texts, *nodes]}
    found = [
        (one.get_text(), other.get_text())
        for one, other in itertools.combinations(ax.texts, 2)
        if boxes[one].overlaps(boxes[other])
    ]
    for text, node in itertools.product(ax.texts, nodes):
        touches = boxes[text].overlaps(boxes[node])
        if touches and tuple(text.get_position()) != tuple(node.center):
            found.append((text.get_text(), node.center))
    return found


@pytest.mark.parametrize("styled", [False, True])
def test_the_hospital_is_legible_on_a_page(styled):
    with plt.rc_context():
        if styled:
            plots.use_style()
        ax = plots.draw_network(hospital())
        assert overlaps(ax) == []
    assert max(ax.figure.get_size_inches()) == pytest.approx(7.5)  # it did not have to grow


def test_texts_keep_apart_on_the_callers_axes_too():
    figure, ax = plt.subplots(figsize=(8, 9))
    assert overlaps(plots.draw_network(hospital(), ax)) == []
    assert figure.get_size_inches().tolist() == [8, 9]

    # Where there is no room for them, the check sees it.
    figure.set_size_inches(2, 2)
    assert overlaps(ax)


def test_no_arrow_of_the_hospital_runs_through_a_node():
    ax = plots.draw_network(hospital())
    for arrow in ax.findobj(FancyArrowPatch):
        shaft = BezierSegment(arrow.get_path().vertices[:3])(np.linspace(0.1, 0.9, 50))
        for node in ax.findobj(Circle):
            assert np.hypot(*(shaft - node.center).T).min() > node.radius


@pytest.mark.parametrize("seed", range(10))
def test_nothing_overlaps_on_a_random_network_with_feedback(seed):
    net = tangle(seed)
    labels = [f"ρ = {rho:.2f}" for rho in net.utilisation] if seed % 2 else None
    assert overlaps(plots.draw_network(net, node_labels=labels)) == []


def test_a_node_with_no_servers_says_so_and_is_dashed():
    ax = plots.draw_network(Network(1, {(1, 2): 2, (2, 0): 3}, [1, 0], allow_overload=True))
    assert above(ax, "no servers") == 2
    assert [node.get_linestyle() for node in ax.findobj(Circle)] == ["solid", "--"]


def test_rates_labels_and_highlights_are_the_callers():
    ax = plots.draw_network(
        TREE, rates={(3, 1): "μ"}, node_labels={4: "last"}, highlight=[2, (2, 4)]
    )
    assert {text.get_text() for text in ax.texts} == {"μ", "last", *"1234"}
    assert sum(same_color(patch.get_edgecolor(), plots.RED) for patch in ax.patches) == 2


@pytest.mark.parametrize(
    "options", [{"rates": [1, 2]}, {"rates": {(1, 2): 1}}, {"node_labels": "a"}, {"highlight": [0]}]
)
def test_a_bad_argument_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        plots.draw_network(TREE, **options)


@pytest.mark.parametrize(
    ("x", "text"),
    [(9.996e-5, "1.00 × 10⁻⁴"), (-1234, "−1.23 × 10³"), (1, "1.00"), (math.nan, "nan")],
)
def test_scientific(x, text):
    assert plots.scientific(x) == text


def test_table_escapes_text_and_marks_mathematics():
    html = plots.table([("a < b", 0.123456)], ["case", "$p_n$"])._repr_html_()
    assert ">a &lt; b<" in html and ">0.1235<" in html and r'"math">\(p_n\)<' in html
    with pytest.raises(ValueError, match="Row 2 has 1 entries for 2 headers"):
        plots.table([(1, 2), (3,)], ["a", "b"])


def test_listing_can_leave_out_the_docstring():
    assert "power of ten" in repr(plots.listing(plots.scientific))
    bare = repr(plots.listing(plots.scientific, docstring=False))
    assert "power of ten" not in bare
    compile(bare, "listing", "exec")


@pytest.mark.parametrize("name", [name for name in jt.__all__ if name[0].isupper()])
def test_a_public_class_is_listed_whole(name):
    (definition,) = ast.parse(repr(plots.listing(getattr(jt, name)))).body
    assert definition.name == name
    assert ast.get_docstring(definition) == inspect.getdoc(getattr(jt, name))


def test_a_listing_keeps_decorators_and_a_subclass_is_its_own():
    class Mine(jt.Sampler):
        pass

    assert repr(plots.listing(jt.Runs)).startswith("@dataclass")
    assert repr(plots.listing(Mine)) == "class Mine(jt.Sampler):\n    pass"


def test_style_sets_the_colours():
    with plt.rc_context():
        plots.use_style()
        assert [plt.plot([0, 1])[0].get_color() for _ in range(2)] == [plots.BLUE, plots.ORANGE]


NAMES = ["$5 desk $", "a_b^c", "<b>x</b>", r"$\oops$"]
DESK, LAB, BOLD, OOPS = NAMES
NAMED = Network(
    {DESK: 1}, {(DESK, LAB): 2, (LAB, BOLD): 3, (BOLD, OOPS): 4, (OOPS, 0): 5}, {LAB: 12}
)


def above(ax, text):
    """The number of the node over which a text stands."""
    (x,) = {each.get_position()[0] for each in ax.texts if each.get_text().strip() == text}
    return sorted({p.center[0] for p in ax.patches if isinstance(p, Circle)}).index(x) + 1


def test_names_and_servers_are_drawn_as_typed():
    with plt.rc_context({"svg.fonttype": "none"}):
        ax = plots.draw_network(NAMED, node_labels={1: "$x^2$", 4: f"at {OOPS}"})
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    drawn = [text.text for text in ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")]
    assert {*NAMES, "12 servers", f"at {OOPS}"} <= set(drawn) and "$x^2$" not in drawn
    assert [above(ax, text) for text in (DESK, f"{LAB}\n12 servers", BOLD)] == [1, 2, 3]


@pytest.mark.parametrize("labelled", [dict, pd.Series])
def test_a_name_goes_wherever_a_node_does(labelled):
    ax = plots.draw_network(
        NAMED,
        rates=labelled({(OOPS, 0): "out", (0, DESK): "in"}),
        node_labels=labelled(dict(zip(NAMES[::-1], "wxyz", strict=True))),
        highlight=[LAB, (LAB, BOLD)],
    )
    assert [above(ax, text) for text in "wxyz"] == [4, 3, 2, 1]
    rates = {text.get_gid(): text.get_text() for text in ax.texts if text.get_gid()}
    assert rates == {"rate-0": "in", "rate-4": "out"}
    arrow, *rings = (p for p in ax.patches if same_color(p.get_edgecolor(), plots.RED))
    assert arrow.get_gid() == "arrow-2"
    (number,) = (text for text in ax.texts if text.get_text() == "2")
    assert [ring.center for ring in rings] == [number.get_position()] * 2


@pytest.mark.parametrize(
    "options",
    [{"rates": {(LAB, DESK): 1}}, {"node_labels": {1: "a", DESK: "b"}}, {"highlight": "ward"}],
)
def test_a_bad_name_is_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        plots.draw_network(NAMED, **options)


def test_a_chain_is_drawn_even_with_no_entrance():
    ax = plots.draw_network(Chain([("b", "a"), ("a", 0), ("c", "a")], lambda x: [1, 2, 3]))
    assert sorted(text.get_text() for text in ax.texts) == [*"123abc"]
    assert len({tuple(p.center) for p in ax.patches if isinstance(p, Circle)}) == 3


@pytest.mark.parametrize(
    ("names", "options"), [([*NAMES[:3], "$5-$10", r"\(x\)"], {}), (NAMES, {"math": False})]
)
def test_names_in_a_table_stay_text(names, options):
    html = plots.table([[name] for name in names], ["name"], **options)._repr_html_()
    cells = ElementTree.fromstring(html).findall(".//td")
    assert ["".join(cell.itertext()) for cell in cells] == names
    runs = [run for cell in cells for run in cell.itertext()]  # where MathJax would look
    assert not any(run.count("$") > 1 or r"\(" in run for run in runs)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_everything_prints_on_a_narrow_terminal(encoding):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as out:
        print(plots.table([("a", -0.5), ("b", 6.5e-23), ("c", math.inf)], ["ρ₁", "p"]))
        print(plots.scientific(-2e-9), plots.scientific(-math.inf))
        print(plots.listing(plots.scientific))
    out.seek(0)
    lines = out.read().splitlines()
    assert len(set(map(len, lines[:5]))) == 1 and r"10\u207b" in lines[3]
    assert lines[5].startswith(r"\u22122.00") and lines[5].endswith(r"10\u207b\u2079 \u2212\u221e")


def test_a_series_that_labels_something_else_goes_by_position():
    labels, rates = pd.Series([*"wxy"], [*"cba"]), pd.Series([*"pqrstuv"], range(7, 0, -1))
    with pytest.warns(UserWarning, match="node_labels is read by position"):
        ax = plots.draw_network(FEEDBACK, rates=rates, node_labels=labels)
    assert "".join(text.get_text() for text in ax.texts) == "pqrstuv123wxy"
