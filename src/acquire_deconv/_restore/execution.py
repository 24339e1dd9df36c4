"""Restore one block of an image by a plan."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from acquire_deconv._kernels.parallel import using_threads
from acquire_deconv._restore.observation import joined, observe
from acquire_deconv._restore.plan import Plan, working_dtype
from acquire_deconv._restore.psf_input import Psf
from acquire_deconv._restore.request import PixelMaps, Supervision
from acquire_deconv._restore.result import Result
from acquire_deconv.model import Convolution, Problem
from acquire_deconv.solvers import Iteration, solve
from acquire_deconv.solvers._loop import Callback


def restore_block(
    image: Any, psf: Psf, plan: Plan, maps: PixelMaps, supervision: Supervision
) -> tuple[Result, Counter[str]]:
    """The result for an array in memory, and the counts of the pixels that had to be masked."""
    settings, levels = plan.settings, plan.levels
    dtype = working_dtype(image, settings)
    seen, defects = observe(image, settings, maps, dtype)
    shift = seen.read_variance + levels.shift
    bad = joined(seen.bad, seen.values < -shift, defects, "too negative")
    operator = Convolution(psf.values, image.shape, settings.boundary, psf.center, dtype)
    problem = Problem(
        operator,
        seen.values + shift,
        weight=float(settings.weight),
        regularizer=settings.regularizer,
        smoothing=settings.smoothing or 0.0,
        background=seen.background + shift,
        exposure=seen.exposure,
        mask=bad,
        conserve_flux=settings.conserve_flux,
        spacing=settings.spacing,
    )
    x0 = None if maps.x0 is None else np.broadcast_to(maps.x0, image.shape)
    with using_threads(supervision.threads):
        solution = solve(
            problem,
            settings.method,
            x0=x0,
            tol=settings.tol,
            max_iter=settings.max_iter,
            time_limit=supervision.time_limit,
            callback=supervision.callback,
        )
    result = Result(
        image=np.ascontiguousarray(solution.x[operator.frame]),
        weight=float(settings.weight),
        regularizer=settings.regularizer,
        method=settings.method,
        choice=plan.choice,
        iterations=solution.iterations,
        converged=solution.converged,
        reason=solution.reason,
        objective=solution.objective,
        history=solution.history,
        settings=settings,
        _plan=plan,
    )
    return result, defects
