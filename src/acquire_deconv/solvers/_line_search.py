"""Line searches: Armijo's rule, and the objective along a ray."""

from collections import deque
from collections.abc import Callable
from math import inf

from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._kernels.safeguard import starved
from acquire_deconv._kernels.vectors import combine
from acquire_deconv._types import Array
from acquire_deconv.model._objective import Objective

_LEAST_SHARE = 0.01


class Armijo:
    """Shrinks a step until ``F <= max(last values) + sufficiency * step * slope``.

    A ``memory`` above 1 is the nonmonotone rule of Grippo, Lampariello and Lucidi.
    """

    def __init__(
        self, value: float, *, sufficiency: float, shrink: float, least: float, memory: int = 1
    ) -> None:
        self._values = deque([value], maxlen=memory)
        self._sufficiency, self._shrink, self._least = sufficiency, shrink, least

    def search(self, value_at: Callable[[float], float], slope: float) -> tuple[float, float]:
        """Return the step and the value there; the last call of ``value_at`` was for that step.

        If no step down to ``least`` will do, the step is 0.
        """
        reference, step = max(self._values), 1.0
        while not (value := value_at(step)) <= reference + self._sufficiency * step * slope:
            step *= self._shrink
            if step < self._least:
                return 0.0, value_at(0.0)
        self._values.append(value)
        return step, value


class Ray:
    """The objective along ``x + step * direction``, for one convolution however many steps.

    `x` and `blurred` are the current point and A x, which is carried along by linearity.

    KL rises only logarithmically as A x + b nears 0 at a pixel with counts, so a line search can
    accept such a point, where the curvature then stalls every method. With ``safeguard`` a trial
    that keeps under 1% of such a pixel's light has the value infinity. Short steps always pass.
    """

    def __init__(self, objective: Objective, x: Array, safeguard: bool) -> None:
        self._objective, self._safeguard = objective, safeguard
        self.x, self.blurred = x, objective.blur(x, objective.new_data())
        self.direction, self.blurred_direction = objective.new_unknowns(), objective.new_data()
        self._trial, self._blurred_trial = objective.new_unknowns(), objective.new_data()

    def aim(self) -> None:
        """Take note that `direction` has been written."""
        self._objective.blur(self.direction, self.blurred_direction)

    def value_at(self, step: float) -> float:
        """The objective at a trial point."""
        over_pixels(combine, self._trial, self.x, step, self.direction)
        over_pixels(combine, self._blurred_trial, self.blurred, step, self.blurred_direction)
        if self._safeguard and self._starves_a_pixel():
            return inf
        return self._objective.value(self._trial, self._blurred_trial)

    def accept(self) -> None:
        """Move to the last trial point."""
        self.x, self._trial = self._trial, self.x
        self.blurred, self._blurred_trial = self._blurred_trial, self.blurred

    def _starves_a_pixel(self) -> bool:
        likelihood = self._objective.likelihood
        data = likelihood.counts, likelihood.background, likelihood.weights
        return bool(over_pixels(starved, self._blurred_trial, self.blurred, *data, _LEAST_SHARE))
