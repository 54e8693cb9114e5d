"""Symbolic stand-ins for a circuit's real parameters, so that one decomposition serves all their values.

`Polynomials` takes a batch of those values, and gives the angles, or carries gradients back to the parameters.
"""

from collections.abc import Sequence
from functools import reduce
from math import prod
from numbers import Integral, Number
from typing import Any

import numpy as np

from qclique_kernels.arrays import HostArray

#: The numbers of the variables in a product, in order.
Monomial = tuple[int, ...]


class Polynomial:
    """A polynomial in numbered variables.

    It can be added and multiplied, but a comparison that depends on a variable raises `TypeError`, as does a
    conversion. So no branch can depend on its value.
    """

    shape, ndim = (), 0

    def __init__(self, terms: dict[Monomial, Any]) -> None:
        self.terms = terms

    def __add__(self, other: Any) -> "Polynomial":
        if (addend := _as_polynomial(other)) is None:
            return NotImplemented
        return Polynomial(self.terms | {key: self.terms.get(key, 0) + value for key, value in addend.terms.items()})

    def __mul__(self, other: Any) -> "Polynomial":
        if (factor := _as_polynomial(other)) is None:
            return NotImplemented
        product: dict[Monomial, Any] = {}
        for mine, a in self.terms.items():
            for theirs, b in factor.terms.items():
                key = tuple(sorted(mine + theirs))
                product[key] = product.get(key, 0) + a * b
        return Polynomial(product)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Polynomial":
        return self * -1

    def __sub__(self, other: Any) -> "Polynomial":
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> "Polynomial":
        return (-self).__add__(other)

    def __truediv__(self, other: Any) -> "Polynomial":
        return self.__mul__(1 / other)

    def __pow__(self, power: Any) -> "Polynomial":
        if not isinstance(power, Integral) or power < 1:
            return NotImplemented
        return reduce(Polynomial.__mul__, [self] * int(power))

    @property
    def real(self) -> "Polynomial":
        return Polynomial({key: value.real for key, value in self.terms.items()})

    @property
    def imag(self) -> "Polynomial":
        return Polynomial({key: value.imag for key, value in self.terms.items()})

    def __bool__(self) -> bool:
        if any(self.terms.values()):
            raise TypeError("a parameter's value is not known yet")
        return False

    def __eq__(self, other: object) -> bool:
        return not self - other

    __hash__ = None  # type: ignore[assignment]


def _as_polynomial(value: Any) -> Polynomial | None:
    value = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
    return value if type(value) is Polynomial else Polynomial({(): value}) if isinstance(value, Number) else None


def variables(first: int, shape: tuple[int, ...]) -> Any:
    """An array of new variables with this shape, or a lone one, numbered from `first`."""
    if not shape:
        return Polynomial({(first,): 1})
    return np.array([Polynomial({(first + place,): 1}) for place in range(prod(shape))], object).reshape(shape)


def is_symbolic(value: Any) -> bool:
    """Whether the value is a polynomial, or an array that may hold some."""
    return type(value) is Polynomial or (isinstance(value, np.ndarray) and value.dtype == object)


class Polynomials:
    """Real polynomials in `count` variables, evaluated together on x[element, variable]."""

    def __init__(self, polynomials: Sequence[Polynomial], count: int) -> None:
        terms = [(place, *term) for place, polynomial in enumerate(polynomials) for term in polynomial.terms.items()]
        degree = max((len(monomial) for _, monomial, _ in terms), default=0) or 1
        self._owners = np.array([place for place, _, _ in terms], np.intp)
        self._starts = np.searchsorted(self._owners, range(len(polynomials)))
        self._coefficients = np.array([coefficient for _, _, coefficient in terms], float)
        # One more variable, which is always 1, pads the monomials to one degree.
        filled = [monomial + (count,) * (degree - len(monomial)) for _, monomial, _ in terms]
        self._factors = np.array(filled, np.intp).reshape(-1, degree).T

    def _gathered(self, x: HostArray) -> list[HostArray]:
        extended = np.hstack([x, np.ones((len(x), 1))])
        return [extended[:, numbers] for numbers in self._factors]

    def at(self, x: HostArray) -> HostArray:
        """values[element, polynomial]."""
        return np.add.reduceat(reduce(np.multiply, self._gathered(x), self._coefficients), self._starts, axis=1)

    def depending_on(self, variables: HostArray) -> HostArray:
        """Whether each polynomial has any of the variables that are marked true."""
        return np.logical_or.reduceat(np.append(variables, False)[self._factors].any(axis=0), self._starts)

    def vjp(self, x: HostArray, gradients: HostArray) -> HostArray:
        """The chain rule: from gradients[element, polynomial] to gradients[element, variable]."""
        factors, per_term = self._gathered(x), gradients[:, self._owners] * self._coefficients
        totals = np.zeros((x.shape[1] + 1, len(x)))
        for place, numbers in enumerate(self._factors):
            np.add.at(totals, numbers, reduce(np.multiply, factors[:place] + factors[place + 1 :], per_term).T)
        return totals[:-1].T
