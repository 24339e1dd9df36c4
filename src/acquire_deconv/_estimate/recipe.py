"""What the automatic choice decides."""

from dataclasses import dataclass
from typing import Any, Self

from acquire_deconv._errors import InputError
from acquire_deconv._estimate.models import MODELS
from acquire_deconv.model import _checks as check


@dataclass(frozen=True)
class Stage:
    """One model, fitted for a fixed number of iterations. With no share it only guides others."""

    model: str
    weight: float
    iterations: int
    share: float = 0.0

    def __post_init__(self) -> None:
        check.one_of("a recipe's model", self.model, MODELS)
        check.number("a recipe's weight", self.weight)
        check.whole_number("a recipe's iterations", self.iterations, least=1)
        check.number("a recipe's share", self.share)


@dataclass(frozen=True)
class Recipe:
    """The models to fit, each after its pilot, and their shares of the result.

    With ``low_floor`` the scene may be much darker than the image's darkest places. ``version``
    1 blends all the light above a flat floor; 2 keeps points apart, and its floor follows the sky.
    """

    stages: tuple[Stage, ...]
    low_floor: bool = False
    version: int = 2

    def __post_init__(self) -> None:
        if self.version not in (1, 2):
            raise InputError(f"the recipe has version {self.version!r}; upgrade acquire-deconv")
        if not isinstance(self.low_floor, bool):
            raise InputError("the recipe's low_floor must be true or false")
        fitted: list[str | None] = [None]
        for stage in self.stages:
            if (pilot := MODELS[stage.model].pilot) not in fitted:
                raise InputError(f"the recipe needs the model {pilot!r} before {stage.model!r}")
            fitted.append(stage.model)
        if abs(sum(stage.share for stage in self.stages) - 1) > 1e-6:
            raise InputError("the recipe's shares must add up to 1")

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """From the JSON form."""
        stages = tuple(Stage(**stage) for stage in record["stages"])
        return cls(**{"version": 1, **record, "stages": stages})

    @property
    def parts(self) -> list[Stage]:
        """The stages that have a share, the largest first."""
        return sorted((s for s in self.stages if s.share), key=lambda stage: -stage.share)

    @property
    def leading_weight(self) -> float:
        """That of the largest part that has a weight."""
        return next((stage.weight for stage in self.parts if stage.weight), 0.0)

    def describe(self) -> str:
        """Such as "60% soft total variation and 40% smooth curvature"."""
        *others, last = (f"{s.share:.0%} {MODELS[s.model].words}" for s in self.parts)
        return f"{', '.join(others)} and {last}" if others else last.removeprefix("100% ")
