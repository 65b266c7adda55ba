"""Equal periods by which a calculation reads its factors and books its figures. No step spans two."""

import numpy as np

from thiele.valuation.kernel.graph import Graph, Value, floor, maximum
from thiele.valuation.units import TOLERANCE, FloatArray


class Periods:
    """Period n begins at t + offset = n / a_year. On a clock, a step belongs to the period of its tick."""

    def __init__(self, graph: Graph) -> None:
        self.a_year = graph.input("periods a year")
        self.offset = graph.input("period offset")

    def at(self, t: Value) -> Value:
        """A policy's past counts as part of period 0."""
        return maximum(floor((t + self.offset + TOLERANCE) * self.a_year), 0.0)

    def end(self, t: Value) -> Value:
        return (self.at(t) + 1) / self.a_year - self.offset

    @staticmethod
    def inputs(a_year: int, offsets: FloatArray) -> dict[str, FloatArray]:
        return {"periods a year": np.full(len(offsets), float(a_year)), "period offset": offsets}
