"""What the automatic choice decides."""

from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Recipe:
    """The models to fit and their shares of the result."""

    name: str

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """From the JSON form."""
        return cls(**record)
