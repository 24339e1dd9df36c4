"""A colour camera's raw frame as four images, one for each site of its 2 × 2 filter pattern.

Each is a complete image with pixels twice as large, so its light is never mixed with another
colour's. The restored images are woven into a raw frame again, to be debayered as the input was.
"""

import re
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from acquire_deconv import io
from acquire_deconv._errors import InputError
from acquire_deconv._files.maps import OpenMap, open_map
from acquire_deconv._files.psf_measured import measured_psf
from acquire_deconv._files.psf_models import ResolvedPsf
from acquire_deconv._files.psf_options import PsfOptions
from acquire_deconv._files.psf_source import is_measured, psf_file, resolve_psf
from acquire_deconv._files.request import MapSource, MapSources, Request
from acquire_deconv._files.sources import read_source
from acquire_deconv._pipeline.section import Section
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv._types import Array

T = TypeVar("T")

_PATTERNS = ("RGGB", "BGGR", "GRBG", "GBRG")
_GREY_HINT = "--axes {} takes it as a grey image"
# The automatic mode's resolution, in the frame's pixels. Sharper stars fall between the sites of a
# colour, and debayering gives them coloured rims. Set by eye on a simulated field of stars.
_FINEST_IN_COLOUR = 2.5


@dataclass(frozen=True, eq=False)
class BayerFrame:
    """`colours` are the four sites', as stored. `optics` refer to the raw frame's pixels."""

    raw: io.Image
    colours: str
    optics: PsfOptions

    @classmethod
    def of(cls, image: io.Image, optics: PsfOptions) -> Self | None:
        """None for any other image. Programs leave the card in frames that they have debayered."""
        header = image.header or {}
        pattern = str(header.get("BAYERPAT", "")).strip().upper()
        is_grey = image.axes.endswith("YX") and not {"C", "S"} & set(image.axes)
        if not (
            is_grey and min(image.data.shape[-2:]) > 1 and re.fullmatch("[RGBCMYW]{4,}", pattern)
        ):
            return None
        if pattern not in _PATTERNS:
            hint = _GREY_HINT.format(image.axes)
            raise InputError(f"the filters {pattern} are not Bayer's; debayer it first ({hint})")
        down, across = (int(float(header.get(f"{axis}BAYROFF") or 0)) for axis in "YX")
        if header.get("ROWORDER") == "BOTTOM-UP":  # The pattern is named from the top.
            down += image.sizes["Y"] - 1
        sites = np.roll(np.reshape(list(pattern), (2, 2)), (down, across), (0, 1))
        return cls(image, "".join(sites.flat), optics)

    def split(self) -> io.Image:
        """The sites as channels. The whole frame is read."""
        raw = self.raw
        note = (
            f"each colour of the Bayer pattern {raw.header['BAYERPAT']} is restored from its own "
            f"pixels, by default to --resolution {_FINEST_IN_COLOUR}, and the output is a raw "
            f"frame again ({_GREY_HINT.format(raw.axes)})"
        )
        steps = raw.spacing or ()
        return replace(
            raw,
            data=_split(np.asarray(raw.data)),
            axes=f"{raw.axes[:-2]}CYX",
            spacing=(*steps[:-2], *(step and 2 * step for step in steps[-2:])) or None,
            channel_names=tuple(self.colours),
            mask=None if raw.mask is None else _split(np.asarray(raw.mask)),
            notes=(*raw.notes, note),
        )

    def woven(self, channels: Array) -> Array:
        """The raw frame whose sites these channels are."""
        frame = np.empty(self.raw.data.shape, channels.dtype)
        for site, (row, column) in enumerate(np.ndindex(2, 2)):
            part = frame[..., row::2, column::2]
            part[...] = channels[..., site, : part.shape[-2], : part.shape[-1]]
        return frame

    def request_for_sites(self, request: Request, has_settings: bool) -> Request:
        """What was given for R, G and B goes to the four sites, and lengths to their pixels."""
        if request.resume:
            raise InputError("a Bayer frame is restored in memory, so it cannot be resumed")

        def by_site(values: tuple[T, ...]) -> tuple[T, ...]:
            if len(values) not in (1, 3):
                raise InputError("give a Bayer frame one PSF or map, or three for R, G and B")
            return tuple(values["RGB".index(colour) % len(values)] for colour in self.colours)

        spacing, shape = request.optics.spacing, request.optics.psf_shape
        keywords = request.keywords
        objective = (keywords.weight, keywords.regularizer, keywords.method, keywords.smoothing)
        is_automatic = not has_settings and set(objective) <= {None, "auto"}
        widths = keywords.resolution or ((_FINEST_IN_COLOUR,) if is_automatic else None)
        widths = widths and (*widths[:-2], *(width / 2 for width in widths[-2:]))
        return replace(
            request,
            keywords=replace(keywords, resolution=widths),
            psfs=by_site(request.psfs),
            maps=MapSources(**{name: by_site(each) for name, each in request.maps.given().items()}),
            optics=PsfOptions(
                spacing=spacing and (*spacing[:-2], *(2 * s for s in spacing[-2:])),
                psf_shape=shape and (*shape[:-2], *(n // 2 | 1 for n in shape[-2:])),
            ),
            selection=replace(request.selection, channels=None),
        )

    def resolve_psf(
        self, text: str, sites: io.Image, site: int, options: PsfOptions, saved: Settings | None
    ) -> ResolvedPsf:
        """Stars in a raw frame are measured site by site. Other PSFs have the frame's pixels."""
        if is_measured(text):
            file = psf_file(text)
            other = file and BayerFrame.of(read_source(file, lazy=True), self.optics)
            if other:
                sites, site = other.split(), other.colours.index(self.colours[site])
            if other or not file:
                found = measured_psf(sites, site, options, (saved or Settings()).psf_rules)
                return replace(found, description=f"{found.description} in {file or 'the image'}")
        raw, shape = self.raw, self.raw.data.shape
        in_colour = np.broadcast_to(np.float32(0), (*shape[:-2], 3, *shape[-2:]))
        rgb = replace(raw, data=in_colour, axes=sites.axes, channel_names=tuple("RGB"))
        found = resolve_psf(text, rgb, "RGB".index(self.colours[site]), self.optics, saved)
        notes = (*found.notes, *["the mean PSF is used for a Bayer frame"] * bool(found.varying))
        return ResolvedPsf(_every_other(found.array), found.description, notes, True, found.stored)

    def open_map(self, name: str, source: MapSource, sites: io.Image) -> OpenMap:
        """A map, such as a flat field, is a raw frame too."""
        opened, raw = open_map(name, source, self.raw), self.raw
        if not isinstance(opened, io.Image):
            return opened
        values = np.broadcast_to(
            Section(opened.data, opened.axes, raw.axes, {})[...], raw.data.shape
        )
        return replace(opened, data=_split(values), axes=sites.axes)


def _split(frame: Array) -> Array:
    """An odd row or column is completed by the last one of the same colour."""
    odd = [(0, 0)] * (frame.ndim - 2) + [(0, length % 2) for length in frame.shape[-2:]]
    even = np.pad(frame, odd, "reflect")
    return np.stack([even[..., row::2, column::2] for row, column in np.ndindex(2, 2)], axis=-3)


def _every_other(psf: Array) -> Array:
    """The PSF on one site's pixels, which are as small as the frame's but twice as far apart."""
    if psf.argmax() == 0:  # centred on the corner
        psf = np.fft.fftshift(psf)
    row, column = (length // 2 % 2 for length in psf.shape[-2:])
    return psf[..., row::2, column::2]
