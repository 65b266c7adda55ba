"""Sums over the two axes that a step may have beside the policies: vintages and pieces.

Arithmetic on a value by vintage gives values by vintage, and likewise within a piece. These functions lead
back to one number. All that can share a loop do, and what does not vary within a loop is computed before it.
"""

from dataclasses import dataclass

from thiele.valuation.kernel.graph import Expr, Mask, Value


def total(value: Value) -> Value:
    """The sum over the vintages. A value that is not by vintage is returned as it is."""
    if isinstance(value, Expr) and value.by_vintage:
        return value.graph.node("sum over vintages", value)
    return value


def largest(value: Value) -> Value:
    """The largest over the vintages, and at least 0. A value that is not by vintage is returned as it is."""
    if isinstance(value, Expr) and value.by_vintage:
        return value.graph.node("largest over vintages", value)
    return value


def newest(state: Expr) -> Expr:
    """Row 0 of a column that a backward sweep carries by vintage, as the step finds it."""
    return state.graph.node("newest", state)


@dataclass(frozen=True, eq=False)
class Pieces:
    """A loop in which `position` goes from `first` to `following`, and on, while any policy has `more`.

    A policy that is through takes part in the further rounds, so its pieces must then add nothing.
    If no policy `needs` the loop, it is left out, and its results are 0.
    """

    position: Expr
    first: Value
    following: Value
    more: Mask
    needs: Mask = True

    def total(self, value: Value) -> Value:
        return self._over("sum over pieces", value)

    def largest(self, value: Value) -> Value:
        """At least 0."""
        return self._over("largest over pieces", value)

    def _over(self, operation: str, value: Value) -> Value:
        if not isinstance(value, Expr) and value == 0:
            return 0.0
        return self.position.graph.node(
            operation, value, self.position, self.first, self.following, self.more, self.needs
        )
