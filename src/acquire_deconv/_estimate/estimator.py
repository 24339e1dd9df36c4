"""What every estimator answers, so that the pipeline never asks which one it has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from acquire_deconv._detector.levels import Levels
from acquire_deconv._detector.readout import Defects, Readout
from acquire_deconv._errors import InputError
from acquire_deconv._estimate.resolution import Resolution, at_resolution, sigmas_of
from acquire_deconv._estimate.search import Search
from acquire_deconv._forward.counts import Counts
from acquire_deconv._forward.model import ForwardModel
from acquire_deconv._types import Array, Region, Shape
from acquire_deconv.solvers._loop import Callback, Limits, Solution


@dataclass(frozen=True, eq=False)
class Fitted(Solution):
    """``reblurred(region)`` is the whole scene under the blur; NaN where data were left out."""

    reblurred: Callable[[Region], Array]


# Runs a block's fit under a callback. Its images are the scene's, on the block's own pixels.
Fit: TypeAlias = Callable[[Callback], Fitted]
# For each model tried, its weights and their scores, lower being better.
Curves: TypeAlias = dict[str, tuple[list[float], list[float]]]

# Until a weight is known: a choice rings like TV with the first, and smooths as with the second.
USUAL_WEIGHTS = 0.001, 0.02


class SearchTerms(NamedTuple):
    """The seed of the hidden pixels, the clock's reading at which to stop, and whom to tell."""

    seed: int
    deadline: float
    on_trial: Callable[[], object]


@dataclass(frozen=True)
class Choice:
    """An estimator with nothing left open, the levels that go with it, and why, in a sentence."""

    estimator: "Estimator"
    levels: Levels
    sentence: str
    curves: Curves | None = None  # None without a search
    notes: Sequence[str] = ()


class Estimator(ABC):
    """Chosen from a sample, run on a block, stored, and described."""

    resolution: Resolution
    repairs: ClassVar[bool] = False  # whether it may change the data, or must only warn of them

    @abstractmethod
    def measure(self, model: ForwardModel, blocks: Sequence[Readout], notes: list[str]) -> Levels:
        """What it needs to know of each image, from a sample."""

    @abstractmethod
    def choose(self, model: ForwardModel, blocks: Sequence[Readout], terms: SearchTerms) -> Choice:
        """Settle what is open, if anything is."""

    @abstractmethod
    def fit(
        self, model: ForwardModel, seen: Readout, defects: Defects, x0: Array | None, limits: Limits
    ) -> Fit:
        """Prepare a block. The fit holds its own copy of the data, so ``seen`` can be freed."""

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """The entries of `Settings` that bring it back."""

    @abstractmethod
    def describe(self) -> str:
        """Such as "tv with weight 0.02"."""

    @abstractmethod
    def summary(self) -> tuple[float, str]:
        """The weight and the regulariser, as a result reports them."""

    @abstractmethod
    def tv_weights(self) -> Sequence[float]:
        """The weights at which total variation reaches as far, which decide the halo."""

    @abstractmethod
    def working_images(self, ndim: int) -> int:
        """How many arrays of the unknowns' size it holds at once."""

    def halo(self, model: ForwardModel) -> Shape:
        """How far past a tile to read."""
        sigmas = sigmas_of(self.resolution, model.psf.values.ndim)
        return tuple(np.ceil(2 * sigmas + model.halo(self.tv_weights())).astype(int).tolist())

    @abstractmethod
    def trials(self) -> int:
        """About how many `choose` makes."""

    @abstractmethod
    def iteration_costs(self) -> Sequence[int]:
        """For each iteration that a block is expected to take, its time in pairs of blurs."""


def searched(estimator: Estimator, levels: Levels, search: Search) -> Choice:
    """The outcome of a search."""
    why = f"which best predicted {search.validation.counts.size} pixels hidden from the fit"
    if not search.is_possible:
        why = "a mild choice, as the image has too few pixels to choose from"
    return Choice(estimator, levels, f"Chose {estimator.describe()}, {why}.", search.curves)


def of_the_scene(solver: Callable[..., Solution], counts: Counts, resolution: Resolution) -> Fit:
    """The fit of a solver whose unknowns include the margins and lie above the floor."""
    blur, floor = counts.operator, counts.floor

    def scene(x: Array) -> Array:
        return np.add(at_resolution(x, blur, resolution), floor, dtype=blur.dtype)

    def finished(x: Array) -> tuple[Array, Callable[[], Array]]:
        return scene(x), lambda: blur.forward(x) + floor

    return showing(solver, scene, finished, counts.bad)


def showing(
    solver: Callable[..., Solution],
    passing: Callable[[Array], Array],
    finished: Callable[[Array], tuple[Array, Callable[[], Array]]],
    bad: Array | None,
) -> Fit:
    """The solver, with a function from its unknowns to the scene, and one for the last of them.

    That also gives a function for the scene under the blur.
    """

    def fit(callback: Callback) -> Fitted:
        solution = solver(
            callback=lambda step: callback(replace(step, _make_image=lambda: passing(step.image)))
        )
        restored, blurred = finished(solution.x)
        if not np.isfinite(restored.max()):
            raise InputError(
                f'the result does not fit {restored.dtype}; scale the image or use dtype="float64"'
            )

        def reblurred(region: Region) -> Array:
            return np.where(False if bad is None else bad[region], np.nan, blurred()[region])

        return Fitted(**vars(replace(solution, x=restored)), reblurred=reblurred)

    return fit
