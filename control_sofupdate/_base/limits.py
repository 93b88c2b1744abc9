"""The largest number of states that each dense method takes on.

Each is where one call needs a minute or two, or gigabytes, on one core.
``tests/benchmarks/growth.py`` measures the growth behind them.
"""

from typing import NamedTuple


class Limit(NamedTuple):
    """A method's size limit, and what to do past it."""

    method: str
    states: int
    advice: str

    def check(self, states: int) -> None:
        """Refuse a problem that is past the limit."""
        if states > self.states:
            raise ValueError(
                f"{self.method} has a limit of {self.states} states; this problem "
                f"has {states}. {self.advice}"
            )


_GO_SPARSE = "Pass the plant as a tuple (A, B, C) with a sparse A, or reduce the model."
_REDUCE = "Reduce the model first, for example with control.balanced_reduction."

POLES = Limit("A dense stability check", 4000, _GO_SPARSE)
RADIUS = Limit("A dense stability radius", 1000, _GO_SPARSE)
DISCRETE_RADIUS = Limit("A dense stability radius in discrete time", 600, _GO_SPARSE)
DIRECTIONS = Limit(
    "The radius over a pattern or directions",
    300,
    "structure=(E, H) gives a lower bound for larger plants.",
)
HEURISTIC = Limit("The paper's heuristic", 40, "Use the default method.")
HINFNORM = Limit("hinfnorm", 800, _REDUCE)
LYAPUNOV = Limit(
    "An update by 'weighted', 'lq' or 'repair'", 1000, "Use method='lstsq'."
)
DESIGN = Limit("design_sof", 600, _REDUCE)
HINF_DESIGN = Limit("design_sof with objective='hinf'", 200, _REDUCE)
LMI = Limit("The LMI design", 60, "Use design_sof.")


def affordable(states: int, most: int) -> int:
    """Return how many evaluations of an O(n^3) cost make one search.

    Small plants get `most`. The count is fixed by the size, never by a clock, so
    that results repeat.
    """
    return max(30, int(most / (1 + (states / 60) ** 2.5)))
