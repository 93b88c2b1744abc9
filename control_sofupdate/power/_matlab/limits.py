"""The bounds on the time and memory that a file can ask for.

They decide only what is refused, never the value of what is read.
"""

#: Three times MATPOWER's largest case, which has 82,000 buses.
MAX_BYTES = 64 * 2**20
#: Lines, and likewise semicolons, which end rows too. That case has 320,000 lines.
MAX_LINES = 1_000_000
#: Names, numbers and operators outside the rows of plain numbers: a second or two.
MAX_TOKENS = 200_000
#: Brackets within brackets, and structs within structs. Well inside Python's stack.
MAX_DEPTH = 32
#: Numbers read, computed or copied in all. That case needs under half of them.
MAX_NUMBERS = 20_000_000


class Refusal(Exception):
    """Why a statement is not evaluated. The caller adds the file and the line."""

    def __init__(self, reason: str, position: int | None = None) -> None:
        super().__init__(reason)
        self.position = position


class Budget:
    """What is left of one limit."""

    def __init__(self, limit: int, noun: str) -> None:
        self._left, self._limit, self._noun = float(limit), limit, noun

    def spend(self, count: float = 1) -> None:
        """Refuse work that would pass the limit, before it is done."""
        self._left -= count
        if self._left < 0:
            raise Refusal(f"the file passes the limit of {self._limit:,} {self._noun}.")
