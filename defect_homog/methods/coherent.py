"""The series about the coherent cell: its terms, their sum, and the error of ending it there."""

from typing import NamedTuple, Self

import numpy as np

from defect_homog.base.arrays import Floats


class CoherentTerms(NamedTuple):
    """The terms of E[T] / N^d on one supercell. Each has the shape (loads, loads)."""

    coherent: Floats  #: the tensor of the lattice of coherent cells
    pairs: Floats  #: the sum of the mean interactions of all pairs of cells, per cell
    triples: Floats
    pair_sizes: Floats  #: the sum of their absolute values, in which nothing cancels by symmetry
    triple_sizes: Floats
    error: Floats  #: of computing these: from the iteration, the cubature over the states and the omitted triples

    @classmethod
    def failed(cls, loads: int) -> Self:
        """Where no coherent cell was found, every term is zero. No true tensor is."""
        return cls(*np.zeros((len(cls._fields), loads, loads)))

    @property
    def value(self) -> Floats:
        return self.coherent + self.pairs + self.triples
