"""What the repairs must know of a frame as a whole."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Findings:
    """Measured once from a bounded read, so that every block is repaired alike.

    Attributes
    ----------
    applied
        Whether what is found is repaired, or only counted.
    seeks_blanks
        False if the whole frame was seen to have none.
    blank_values, lowest
        The stored values of the blank areas that were seen, and the least value of other pixels.
    ceiling
        The stored value from which pixels are saturated.
    gain, shift
        The noise has the variance ``gain * (value + shift)``. With a gain of 0, hot pixels
        and rays are not sought: there is no noise, or the whole frame was seen to have none.
    lamp, dark
        The lamp's brightness in each plane, if it flickers, and the value without its light.
    """

    applied: bool
    seeks_blanks: bool = True
    blank_values: tuple[float, ...] = ()
    lowest: float | None = None
    ceiling: float | None = None
    gain: float = 0.0
    shift: float = 0.0
    lamp: tuple[float, ...] = ()
    dark: float = 0.0
