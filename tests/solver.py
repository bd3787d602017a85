"""The reference solver: a small model, written out in full. It shares no code with the library."""

import math

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import splu

OVERFLOW = -1  # in place of a state's number


def probability(net, overflows, start=None, until_empty=None, most=60):
    """P(overflow before the end). No queue may pass `most`: a jump that would is left out."""
    start = start or [0] * net.node_count
    return Generator(net, overflows, start, most).probability(until_empty)


def network_rates(net):
    """x -> the rate of each edge, from the definition of a node with several servers."""
    edges = list(zip(net.edges, net.rates.tolist(), strict=True))
    return lambda x: [r * min(x[i - 1], net.servers[i - 1]) if i else r for (i, _), r in edges]


def marginal(net, i, most):
    """P(x_i = k) for k = 0..most, in the M/M/c queue at index i."""
    c, offered = net.servers[i], net.traffic[i] / net.service_rates[i]
    k = np.arange(max(most, c) + 1)
    law = stats.poisson.pmf(np.minimum(k, c), offered) * (offered / c) ** np.maximum(k - c, 0)
    return law[: most + 1] / (law[:c].sum() + law[c] / (1 - offered / c))


def solve(matrix, right_side):
    """Elimination with no pivoting, so that tiny values keep their digits."""
    options = {"SymmetricMode": True}
    factors = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return factors.solve(right_side)


class Generator:
    """The states that do not overflow, or those reached from `start`. No queue may pass `most`.

    State 0 is the start, or the empty state. In state k, edge e has the rate `rates[k, e]` and
    leads to the state `onward[k, e]`. An edge that cannot be taken has rate 0 and leads back to k.
    """

    def __init__(self, net, overflows, start=None, most=10**9):
        rates_in = net.rates if callable(net.rates) else network_rates(net)
        states = [tuple(start or [0] * net.node_count)]
        self.index = {states[0]: 0}

        def number(y):
            if y not in self.index:
                if overflows(y):
                    return OVERFLOW
                self.index[y] = len(states)
                states.append(y)
            return self.index[y]

        rates = []
        onward = []
        for row, x in enumerate(states):  # the list grows as it is read
            for (i, j), rate in zip(net.edges, rates_in(np.array(x)), strict=True):
                y = tuple(n - (k == i) + (k == j) for k, n in enumerate(x, 1))
                is_open = rate != 0 and min(y) >= 0 and max(y) <= most
                rates.append(rate if is_open else 0)
                onward.append(number(y) if is_open else row)
            if start is None:  # some states lie behind an overflow
                for i in np.flatnonzero(np.less(x, most)):
                    number((*x[:i], x[i] + 1, *x[i + 1 :]))

        self.net = net
        self.states = np.array(states)
        self.rates = np.array(rates, float).reshape(len(states), -1)
        self.onward = np.reshape(onward, self.rates.shape)
        self.sparse = self.matrix(self.rates) - sparse.diags_array(self.rates.sum(axis=1))

        # The rate of overflow from each state, by the node that the customer goes to.
        enters = np.equal.outer([j for _, j in net.edges], range(1, net.node_count + 1))
        self.exits = (self.rates * (self.onward == OVERFLOW)) @ enters

    def matrix(self, weights):
        """The matrix from state to state, given a weight for each state and edge."""
        inside = self.onward != OVERFLOW
        places = np.nonzero(inside)[0], self.onward[inside]
        return sparse.csr_array((weights[inside], places), (len(self.states),) * 2)

    def until_the_end(self, rewards, until_empty=None):
        """The mean total, from each state, of what is earned at these rates until a path ends.

        From a state that is itself an end, such as the empty one, a path first makes a move.
        """
        nodes = np.array(until_empty or range(1, self.net.node_count + 1))
        going = self.states[:, nodes - 1].any(axis=1)
        totals = np.zeros(rewards.shape)
        if going.any():
            totals[going] = solve(-self.sparse[going][:, going], rewards[going])
        if not going[0]:
            first_move = self.matrix(self.rates)[[0]] @ totals
            totals[0] = (rewards[0] + first_move[0]) / self.rates[0].sum()
        return totals

    def probabilities(self, until_empty=None):
        """P(overflow before the end) from each state."""
        overflowing = (self.rates * (self.onward == OVERFLOW)).sum(axis=1)
        return self.until_the_end(overflowing, until_empty)

    def probability(self, until_empty=None):
        return self.probabilities(until_empty)[0]

    def cycle(self):
        """The chance that a cycle overflows at each node, and the mean time to an overflow."""
        chances = self.until_the_end(self.exits)[0]
        length = self.until_the_end(np.ones(len(self.states)))[0]
        return chances, length / chances.sum()

    def path_error(self, law):
        """For paths from empty whose steps, blocked ones too, follow `law` after the first."""
        p = self.net.jump_probabilities
        first = self.rates[0] / self.rates[0].sum()
        weights = np.array([first, *(p**2 / law(x) for x in self.states[1:])])
        steps = self.matrix(weights).toarray()
        steps[:, 0] = 0  # a path that empties has ended
        if np.abs(np.linalg.eigvals(steps)).max() >= 1:
            return math.inf
        last_steps = (weights * (self.onward == OVERFLOW)).sum(axis=1)
        moment = np.linalg.solve(np.eye(len(steps)) - steps, last_steps)[0]
        return math.sqrt(moment / self.probability() ** 2 - 1)

    def stationary(self):
        queues = enumerate(self.states.T)
        return np.prod([marginal(self.net, i, queue.max())[queue] for i, queue in queues], axis=0)

    def long_run(self, restart=False):
        """The steady state. A move that would overflow is left out, or leads to the first state.

        This is the elimination of Grassmann, Taksar and Heyman, which never subtracts.
        """
        rates = self.sparse.toarray()
        if restart:
            rates[:, 0] += self.exits.sum(axis=1)
        for k in range(len(rates) - 1, 0, -1):
            rates[:k, k] /= rates[k, :k].sum()
            rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
        law = np.ones(len(rates))
        for k in range(1, len(rates)):
            law[k] = law[:k] @ rates[:k, k]
        return law / law.sum()

    def within(self, time):
        """P(overflow by then) from each state."""
        return self.after(time)[:-1, -1]

    def after(self, time):
        """The transition matrix, with overflow last. Squaring keeps the digits of tiny entries."""
        size = len(self.states)
        rates = np.zeros((size + 1, size + 1))
        rates[:-1] = np.column_stack([self.sparse.toarray(), self.exits.sum(axis=1)])
        clock = -rates.min()
        halvings = max(math.ceil(math.log2(clock * time)) + 2, 6)
        step = sparse.csr_array((rates + clock * np.eye(size + 1)) * time / 2**halvings)
        term = matrix = np.eye(size + 1)
        for k in range(1, 13):
            term = step @ term / k
            matrix = matrix + term
        for _ in range(halvings):
            matrix = matrix / matrix.sum(axis=1, keepdims=True)
            matrix[matrix < 1e-150] = 0  # products would be denormal, and slow
            matrix = matrix @ matrix
        return matrix

    def from_steady_state(self, time, tail):
        return tail + self.stationary() @ self.within(time)
