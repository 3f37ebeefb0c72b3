"""Determinants and inverses of small matrices of symbols, by Cramer's rule, which needs no pivots."""

from collections.abc import Callable, Iterable, Sequence
from operator import mul
from typing import Any, NamedTuple

Matrix = Sequence[Sequence[Any]]


class Cramer(NamedTuple):
    """For entries with this product and this sum. Most entries are the number zero, so few terms remain."""

    times: Callable[[Any, Any], Any] = mul
    total: Callable[[Iterable[Any]], Any] = sum

    def determinant(self, matrix: Matrix) -> Any:
        if not len(matrix):
            return 1.0
        row = [(j, entry) for j, entry in enumerate(matrix[0]) if not (isinstance(entry, float) and entry == 0)]
        return self.total(self.times(entry, self._cofactor(matrix, 0, j)) for j, entry in row)

    def adjugate(self, matrix: Matrix) -> list[list[Any]]:
        """The inverse times the determinant."""
        return [[self._cofactor(matrix, j, i) for j in range(len(matrix))] for i in range(len(matrix))]

    def _cofactor(self, matrix: Matrix, i: int, j: int) -> Any:
        minor = [[*row[:j], *row[j + 1 :]] for row in (*matrix[:i], *matrix[i + 1 :])]
        return self.times((-1.0) ** (i + j), self.determinant(minor))
