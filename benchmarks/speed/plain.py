"""Algorithm 1 in plain NumPy and SciPy's FFT, sharing no code with the package.

It is written with care: real FFTs of fast lengths, two convolutions an inner step and none in the
line searches.
"""

from collections import deque
from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy import fft

from benchmarks.speed.cases import Case

_DAMPING, _FORCING, _INNER_STEPS = 1e-5, 0.1, 10


class Operators:
    """A and D for a case. ``xp`` and ``transforms`` let JAX take the place of NumPy."""

    def __init__(self, case: Case, dtype=np.float64, xp=np, transforms=fft) -> None:
        self._xp, self._fft = xp, transforms
        self._periodic = case.boundary == "periodic"
        sizes, shape = case.psf.shape, case.data.shape
        self._margins = [(0, 0) if self._periodic else (k - 1 - k // 2, k // 2) for k in sizes]
        self.shape = tuple(n + a + b for n, (a, b) in zip(shape, self._margins, strict=True))
        self.frame = tuple(slice(a, a + n) for n, (a, _) in zip(shape, self._margins, strict=True))
        self._period = [n if self._periodic else fft.next_fast_len(n, True) for n in self.shape]
        taps = np.pad(case.psf, [(0, n - k) for n, k in zip(self._period, sizes, strict=True)])
        taps = np.roll(taps, [-(k // 2) for k in sizes], range(len(sizes)))
        self._transfer = fft.rfftn(taps.astype(dtype))
        self._conjugate = self._transfer.conj()
        start = np.full(shape, case.data.mean()) if case.flat_start else case.data
        self.start = np.pad(start, self._margins, "edge").astype(dtype)

    def blur(self, x):
        return self._filter(x, self._transfer)[self.frame]

    def blur_adjoint(self, y):
        padded = y if self._periodic else self._xp.pad(y, self._margins)
        return self._filter(padded, self._conjugate)[tuple(slice(n) for n in self.shape)]

    def differences(self, x) -> list:
        xp = self._xp
        if self._periodic:
            return [xp.roll(x, -1, axis) - x for axis in range(x.ndim)]
        return [xp.diff(x, axis=a, append=xp.take(x, xp.array([-1]), a)) for a in range(x.ndim)]

    def differences_adjoint(self, parts):
        """At an open edge the last entry of each part must be 0, as it is in `differences`."""
        return sum(self._xp.roll(part, 1, axis) - part for axis, part in enumerate(parts))

    def _filter(self, x, transfer):
        return self._fft.irfftn(self._fft.rfftn(x, self._period) * transfer, self._period)


def acquire(case: Case) -> Iterator[np.ndarray]:
    """The iterates, within the frame."""
    op, y, b, weight, mu = Operators(case), case.data, case.background, case.weight, case.smoothing
    lit = np.maximum(y, 1e-300)

    def magnitude(parts):
        return np.sqrt(sum(part * part for part in parts))

    def objective(x, blurred):
        mean, size = np.maximum(blurred + b, 1e-300), magnitude(op.differences(x))
        huber = np.where(size > mu, size, (size * size / mu + mu) / 2)
        return np.sum(y * np.log(lit / mean) + mean - y) + weight * huber.sum()

    x, steplength = op.start, _Steplength()
    sensitivity, back_projected = op.blur_adjoint(np.ones_like(y)), op.blur_adjoint(y)
    most = back_projected.max()
    least = max(back_projected[back_projected > 0].min(), 1e-10 * most)
    bounds = (least / 10, most * 10) if most < 50 * least else (least, most)
    blurred = op.blur(x)
    value = objective(x, blurred)
    for k in count(1):
        mean, parts = np.maximum(blurred + b, 1e-14), op.differences(x)
        w, curvature = weight / np.maximum(magnitude(parts), mu), y / (mean * mean)
        stiffness = x.ndim * w + sum(np.roll(w, 1, axis) for axis in range(x.ndim))
        gradient = op.blur_adjoint(1 - y / mean) + op.differences_adjoint([w * p for p in parts])
        if k == 1:
            first_norm = _projected_norm(x, gradient)

        z, g, blurred_move = x, gradient, 0.0
        scaling = np.clip(z / (sensitivity + stiffness * z + 1e-30), *bounds)
        steplength.resume()
        for _ in range(_INNER_STEPS):
            d = np.maximum(z - steplength.value * scaling * g, 0) - z
            blurred_d = op.blur(d)
            bent = op.blur_adjoint(curvature * blurred_d) + _DAMPING * d
            bent += op.differences_adjoint([w * p for p in op.differences(d)])
            slope, bend, rho = _dot(g, d), _dot(d, bent), 1.0
            while slope + rho * bend / 2 > 1e-4 * slope and rho > 1e-12:
                rho *= 0.4
            z, g, blurred_move = z + rho * d, g + rho * bent, blurred_move + rho * blurred_d
            scaling = np.clip(z / (sensitivity + stiffness * z + 1e-30), *bounds)
            steplength.update(d, bent, scaling)
            if _projected_norm(z, g) <= _FORCING**k * first_norm:
                break

        move = z - x
        slope = _dot(gradient, move)
        for alpha in 0.5 ** np.arange(11):
            trial = x + alpha * move, blurred + alpha * blurred_move
            if (reached := objective(*trial)) <= value + 1e-5 * alpha * slope:
                break
        (x, blurred), value = trial, reached
        yield x[op.frame]


def _dot(left: np.ndarray, right: np.ndarray) -> float:
    return float(np.einsum("i,i", left.ravel(), right.ravel()))  # BLAS would wake its threads


def _projected_norm(x: np.ndarray, gradient: np.ndarray) -> float:
    inward = np.where(x > 0, gradient, np.minimum(gradient, 0))
    return np.sqrt(_dot(inward, inward))


class _Steplength:
    """ABBmin."""

    def __init__(self) -> None:
        self.value, self._threshold, self._updates = 1.3, 0.5, 0
        self._short = deque([1e5], maxlen=3)

    def resume(self) -> None:
        self.value = min(self._short) if self._updates else self.value

    def update(self, step: np.ndarray, change: np.ndarray, scaling: np.ndarray) -> None:
        divided, multiplied = step / scaling, change * scaling
        long = self._ratio(_dot(divided, divided), _dot(divided, change))
        short = self._ratio(_dot(multiplied, step), _dot(multiplied, multiplied))
        self._short.append(short)
        self._updates += 1
        take_short = self._updates <= 2 or short < self._threshold * long
        self.value = min(self._short) if take_short else long
        if self._updates > 2:
            self._threshold *= 0.9 if take_short else 1.1

    def _ratio(self, top: float, bottom: float) -> float:
        if top <= 0 or bottom <= 0:
            return min(10 * self.value, 1e5)
        return min(max(top / bottom, 1e-5), 1e5)
