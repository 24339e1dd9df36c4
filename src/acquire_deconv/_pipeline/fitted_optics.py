"""What a fit found of a microscope, as the settings keep it."""

from dataclasses import asdict, dataclass

from acquire_deconv.model import _checks as check


@dataclass(frozen=True)
class FittedOptics:
    """For an objective whose label has the NA ``label_na``. None where the label's value held."""

    label_na: float
    na: float | None = None
    spherical: float | None = None
    sample_index: float | None = None

    def __post_init__(self) -> None:
        for name, value in {"label_na": self.label_na, **self.changes}.items():
            check.number(f"the fitted {name}", value, signed=name == "spherical")

    @property
    def changes(self) -> dict[str, float]:
        """The attributes of the microscope that the fit changed."""
        return {k: v for k, v in asdict(self).items() if v is not None and k != "label_na"}
