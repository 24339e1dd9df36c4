"""Armijo backtracking, monotone or with the memory of Grippo, Lampariello and Lucidi."""

from collections import deque
from collections.abc import Callable


class Armijo:
    """Shrinks a step until ``F <= max(last values) + sufficiency * step * slope``."""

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
