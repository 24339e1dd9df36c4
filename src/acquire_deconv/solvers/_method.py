"""What a method must provide, and what it may decline."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._types import Array
from acquire_deconv.model import _checks as check
from acquire_deconv.model._objective import Objective
from acquire_deconv.model._problem import Problem
from acquire_deconv.model._regularizers import REGULARIZERS


class Step(NamedTuple):
    """A feasible iterate. The method may reuse ``x`` once it is resumed."""

    x: Array
    value: float
    # The method's own relative optimality residual, if it has one.
    residual: float | None = None
    # A further test that x must pass to be called optimal. It is made only when that is asked.
    confirm: Callable[[], bool] | None = None


@dataclass(frozen=True)
class Abilities:
    """The problems that a method can solve. No regularisers means that it takes no weight."""

    regularizers: tuple[str, ...] = REGULARIZERS
    smoothed: bool = True
    exact: bool = True
    conserve_flux: bool = True


class Method(ABC):
    """A method and its settings. Instances are immutable and can be run any number of times."""

    name: ClassVar[str]
    _abilities: ClassVar[Abilities] = Abilities()
    _default_max_iter: ClassVar[int] = 1000
    _default_tol: ClassVar[float | None] = None  # None is the loop's own rule; 0 never stops
    _lag: ClassVar[float] = 2.0  # that rule compares iterates k and k / lag
    _level: ClassVar[float] = 3e-4  # and lets their objectives differ by this share

    @abstractmethod
    def _iterate(self, objective: Objective, x: Array) -> Iterator[Step]:
        """Yield iterates from the feasible start ``x``, which may be overwritten.

        Returning says that the method can make no further progress.
        """

    def _start(self, objective: Objective) -> Array:
        """The default start: the data, as in the paper, or else a flat image."""
        likelihood = objective.likelihood
        data = np.where(np.greater(likelihood.weights, 0), likelihood.counts, objective.brightness)
        image = objective.operator._as_image(data)
        return flat_image(objective) if image is None else image

    def _check(self, problem: Problem) -> None:
        """Refuse a problem that this method cannot solve."""
        can, name = self._abilities, f"method {self.name!r}"
        if problem._scaled.feasible.flux is not None and not can.conserve_flux:
            raise InputError(f"{name} cannot keep the flux fixed; leave out conserve_flux")
        if problem.weight == 0:
            return
        if not can.regularizers:
            raise InputError(f"{name} has no regulariser; leave out weight and set max_iter")
        if problem.regularizer not in can.regularizers:
            known = ", ".join(can.regularizers)
            raise InputError(f"{name} cannot do regularizer {problem.regularizer!r}, only {known}")
        if problem.smoothing == 0 and not can.exact:
            raise InputError(f"{name} needs smoothing > 0; the default method can do smoothing=0")
        if problem.smoothing > 0 and not can.smoothed:
            raise InputError(f"{name} works on exact TV, so it needs smoothing=0")


def flat_image(objective: Objective) -> Array:
    """The constant image that explains the light above the background."""
    return np.full(objective.operator.image_shape, objective.brightness, objective.dtype)


def check_fractions(method: Method, *names: str) -> None:
    """Refuse settings that do not lie strictly between 0 and 1."""
    for name in names:
        if not 0 < check.number(name, getattr(method, name)) < 1:
            raise InputError(f"{name} must lie between 0 and 1, not {getattr(method, name)}")
