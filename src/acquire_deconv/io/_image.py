"""What a file holds: the pixels, the names of their axes and the calibration."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from acquire_deconv._errors import InputError

AXIS_LETTERS = "TCZYXS"
SPATIAL_AXES = "ZYX"
MICROMETRE = "µm"


@dataclass(frozen=True, kw_only=True)
class Optics:
    """What a file records of the microscope. Whatever it does not record is ``None``.

    Attributes
    ----------
    na : float or None
        Numerical aperture of the objective.
    immersion_index : float or None
        Refractive index of the immersion medium.
    emission, excitation : tuple of (float or None)
        Wavelengths in nanometres, one per channel; empty if the file has none.
    pinhole : tuple of (float or None)
        Pinhole diameters in Airy units, one per channel; empty if the file has none.
    """

    na: float | None = None
    immersion_index: float | None = None
    emission: tuple[float | None, ...] = ()
    excitation: tuple[float | None, ...] = ()
    pinhole: tuple[float | None, ...] = ()


@dataclass(frozen=True, eq=False)
class Image:
    """An array with named axes and its calibration.

    Attributes
    ----------
    data : numpy.ndarray
        The stored values. After ``read(..., lazy=True)`` it is an object with ``shape``,
        ``dtype`` and ``ndim`` that reads from the file when sliced.
    axes : str
        One letter per axis of `data`: T time, C channel, Z, Y, X, and S for colour samples.
    spacing : tuple of (float or None), or None
        Voxel size, one entry per letter of `spatial_axes`. An entry is ``None`` where the file
        lacks that axis's size, and `spacing` itself is ``None`` where it lacks them all.
    unit : str or None
        Unit of `spacing`: ``"µm"`` for lengths, ``"arcsec"`` on the sky.
    time_step : float or None
        Seconds between frames.
    channel_names : tuple of str
        One name per channel; empty if the file has none.
    optics : Optics
        What the file records of the microscope.
    header : astropy.io.fits.Header or None
        The header of a FITS image, with its world coordinates.
    wcs_tables : tuple
        The FITS extensions, such as distortion tables, to which `header` refers.
    record : mapping or None
        For a file that this package wrote, the version and settings that made it.
    series : int
        Which of the file's images this is.
    series_names : mapping of int to str
        Every image in the file, by the number that selects it.
    notes : tuple of str
        What was assumed while reading.
    mask : numpy.ndarray or None
        True where the file marks a pixel as unusable, as a FITS ``DQ`` extension does. It has the
        shape of `data`, and is lazy if that is.
    files : tuple of pathlib.Path
        Every file of the set that the image was read from.
    """

    data: Any
    axes: str
    spacing: tuple[float | None, ...] | None = None
    unit: str | None = None
    time_step: float | None = field(default=None, kw_only=True)
    channel_names: tuple[str, ...] = field(default=(), kw_only=True)
    optics: Optics = field(default=Optics(), kw_only=True)
    header: Any = field(default=None, kw_only=True, repr=False)
    wcs_tables: tuple[Any, ...] = field(default=(), kw_only=True, repr=False)
    record: Mapping[str, Any] | None = field(default=None, kw_only=True, repr=False)
    series: int = field(default=0, kw_only=True)
    series_names: Mapping[int, str] = field(default_factory=dict, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    mask: Any = field(default=None, kw_only=True, repr=False)
    files: tuple[Path, ...] = field(default=(), kw_only=True, repr=False)

    def __post_init__(self) -> None:
        check_axes(self.axes, self.data.shape)
        if self.spacing is not None and len(self.spacing) != len(self.spatial_axes):
            raise InputError(
                f"spacing needs one value for each of {self.spatial_axes}, not {self.spacing}"
            )

    @property
    def spatial_axes(self) -> str:
        """Those of Z, Y and X that the image has, in that order."""
        return "".join(letter for letter in SPATIAL_AXES if letter in self.axes)

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis, by its letter."""
        return dict(zip(self.axes, self.data.shape, strict=True))


def check_axes(axes: str, shape: tuple[int, ...]) -> None:
    """Refuse axis letters that cannot describe an array of this shape."""
    if len(axes) != len(shape):
        raise InputError(f"axes {axes!r} name {len(axes)} axes, but the shape is {tuple(shape)}")
    if len(set(axes)) != len(axes) or not set(axes) <= set(AXIS_LETTERS):
        raise InputError(f"axes {axes!r} must be distinct letters from {AXIS_LETTERS}")
    if not set(axes) & set(SPATIAL_AXES):
        raise InputError(f"axes {axes!r} must include at least one of Z, Y and X")


def steps_of(image: Image) -> dict[str, float]:
    """The known voxel sizes, by axis letter."""
    pairs = zip(image.spatial_axes, image.spacing or (), strict=False)
    return {letter: step for letter, step in pairs if step is not None}
