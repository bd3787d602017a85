"""The service rates and routing probabilities of `Network.from_routing`."""

import math
from itertools import chain
from typing import Any

import numpy as np

from .. import _inputs, _tables
from .._inputs import Names, label
from .._messages import warn
from ._reading import check_order

ROW_ROUNDING = 1e-5  # a routing row typed to six decimals misses 1 by less than this
_FLOAT_ROUNDING = 1e-14  # and one that was computed, by less than this
_MATRIX = "routing_matrix"


def read_routing(
    service_rates: Any, matrix: Any
) -> tuple[list[float], list[list[float]], Names, dict[str, Any]]:
    """The service rates, each node's chances of going to 0, 1, ..., d, and the names.

    Last come the labels of the rates, rows and columns, or lists for those with none.
    """
    service_rates = _inputs.unpack(service_rates, "service_rates")
    count = len(service_rates)
    if not count:
        raise ValueError("service_rates is empty: give a rate for each node.")
    if hasattr(matrix, "toarray"):  # any of scipy's sparse formats
        matrix = matrix.toarray()
    elif _tables.is_table(matrix):
        matrix = _tables.as_matrix(matrix, _MATRIX, count)
    elif hasattr(matrix, "tolist"):
        matrix = np.asarray(matrix)  # np.matrix and sympy's have no 1-d rows
    given = _rows(matrix)

    # The rates name the nodes, or else the matrix does.
    names = _inputs.names_in(service_rates, "service_rates")
    if not _inputs.any_name(names):
        # Numbers such as 17, 18 may be left over from a longer table, so words come first.
        in_matrix = _names_of(given, list(getattr(matrix, "columns", ())), count)
        if _inputs.any_name(in_matrix):
            service_rates = _inputs.per_node(service_rates, "service_rates")
            names = None
        names = names or in_matrix
    rates = _inputs.per_node(service_rates, "service_rates", count, names)
    rates = _inputs.each(_inputs.positive, rates, "The service rate of", names)

    # Put the rows, and the cells of each, in the order of the nodes.
    rows = _inputs.per_node(given, _MATRIX, count, names, missing={})
    rows = [_inputs.unpack(row, f"A row of {_MATRIX}", count, blank_is_zero=True) for row in rows]
    exits = _exit_columns(rows, names)
    chances = [_read_row(row, exits, i, count, names) for i, row in enumerate(rows, 1)]

    # Keep both axes for `check_order`. On one with no labels, each place is its own node.
    columns = max(rows, key=len)
    if type(columns) is dict:  # each row has its own order, which says nothing of the nodes'
        columns = {}
    axes = {f"the rows of {_MATRIX}": given, f"the columns of {_MATRIX}": columns}
    for axis, labels in axes.items():
        if isinstance(labels, list):
            axes[axis] = list(range(count))
    if hasattr(matrix, "columns"):
        check_order(axes, count, names)
        if not exits:  # with them, every customer is accounted for
            _warn_of_gaps(axes, count, names)
    return rates, chances, names, axes | {"service_rates": service_rates}


def _rows(matrix: Any) -> Any:
    """The rows, in a dict if they have labels and otherwise in a list."""
    if not hasattr(matrix, "columns"):
        return _inputs.unpack(matrix, _MATRIX)
    rows: list[Any] = _tables.cells(matrix)
    if matrix.columns.name and 1 in matrix.index:  # in a pivot, column 0 is the outside
        rows = [_inputs.Column(zip(matrix.columns, row, strict=True)) for row in rows]
    else:
        rows = [_inputs.with_labels(matrix.columns, row, _MATRIX) for row in rows]
    return _inputs.with_labels(matrix.index, rows, _MATRIX)


def _names_of(rows: Any, columns: list[Any], count: int) -> Names:
    """The names in a routing table, for service rates that have none."""
    names = _inputs.names_among(rows if isinstance(rows, dict) else (), count)
    if not names and columns and all(map(_inputs.is_name, columns)):
        names = _inputs.names_among(columns)
    if names and len(names) != count:
        raise ValueError(
            f"{_MATRIX} lists {list(names)}, but there are {count} service_rates. Give the rates "
            "by name."
        )
    return names


def _exit_columns(rows: list[Any], names: Names) -> list[Any]:
    """The labels of the columns that are no nodes, and so may hold the chances of leaving."""
    if not all(isinstance(row, dict) for row in rows):
        return []
    columns = dict.fromkeys(chain(*rows))
    strangers = [j for j in columns if not _inputs.named(j, names)]
    return [j for j in strangers if _inputs.is_name(j) or _tables.key(j) == 0]


def _read_row(row: Any, exits: list[Any], i: int, count: int, names: Names) -> list[float]:
    """The chances of going from node i to 0, 1, ..., d. It takes the ``exits`` out of the row."""
    source = label(i, names)
    leaving = sum(
        _inputs.non_negative(row.pop(j, 0), f"The column {j!r} of {_MATRIX}") for j in exits
    )
    entries = _inputs.per_node(row, f"Row {source} of the routing matrix", count, names, 0.0)
    name = f"The routing probability from node {source} to"
    chances = _inputs.each(_inputs.non_negative, entries, name, names)
    total = math.fsum(chances)

    # A misspelt node looks like an exit. But if the column completes every row to 1, there is no
    # other way out of the network, so it can be nothing else.
    if exits and (len(exits) > 1 or abs(total + leaving - 1) > ROW_ROUNDING):
        raise ValueError(
            f"{_MATRIX} has the columns {exits}, which are not among the nodes. "
            "One such column is read as the exit, if every row sums to 1 with it. The row of "
            f"node {source} sums to {total + leaving:.8g}. Check the spelling, add "
            "up several exits, and drop totals."
        )
    if chances[i - 1] == 1:
        raise ValueError(f"Node {source} has no way out: it routes every customer to itself.")
    if total > 1 + ROW_ROUNDING:
        raise ValueError(
            f"The routing probabilities of node {source} sum to {total:.8g}: a row may sum to at "
            "most 1. Give fractions, not counts or percentages, and let each row be a 'from'."
        )
    if total > 1 - _FLOAT_ROUNDING:
        return without_exit(chances)
    return [1 - total, *chances]


def without_exit(chances: list[float]) -> list[float]:
    """The chances of going to 1, ..., d, scaled to sum to 1, after a 0 for the outside."""
    total = math.fsum(chances)
    return [0.0] + [chance / total for chance in chances]


def _warn_of_gaps(axes: dict[str, Any], count: int, names: Names) -> None:
    """A pivot leaves out rows and columns of zeros, but `dropna` leaves out others too."""
    assumptions = {"from": "all their customers leave the network", "to": "no node feeds them"}
    for labels, direction in zip(axes.values(), assumptions, strict=True):
        if len(labels) < count:
            listed = _inputs.nodes_of(labels, _MATRIX, count, names)
            absent = ", ".join(label(i, names) for i in range(1, count + 1) if i not in listed)
            warn(
                f"{_MATRIX} has no entries {direction} the nodes [{absent}], so it is assumed that "
                f"{assumptions[direction]}. If that is so, add those entries as zeros. If they "
                "were dropped, as by dropna(), pass the whole table: blanks are read as 0."
            )
