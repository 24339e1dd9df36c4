"""One channel of an image with named axes, from a file or a layer, as the pipeline takes it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from acquire_deconv import io
from acquire_deconv._errors import InputError
from acquire_deconv._files.maps import OpenMap, value_for
from acquire_deconv._files.pieces import Piece, channel_axis, pieces_of
from acquire_deconv._files.psf_models import ResolvedPsf
from acquire_deconv._files.psf_options import PsfOptions, extended_axes, spacing_with_unit
from acquire_deconv._pipeline.engine import named
from acquire_deconv._pipeline.keywords import arrays_among, settings_of
from acquire_deconv._pipeline.section import Section
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv._pipeline.source import Channel, Frame


@dataclass(frozen=True, eq=False)
class ChannelPlan:
    """`number` counts in the input. `keywords` are those of `restore`, with maps still in files."""

    number: int
    psf: ResolvedPsf
    pieces: tuple[Piece, ...]
    keywords: Mapping[str, Any]
    maps: Mapping[str, OpenMap]
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        image: io.Image,
        number: int,
        psf: ResolvedPsf,
        optics: PsfOptions,
        keywords: Mapping[str, Any],
        maps: Mapping[str, OpenMap],
    ) -> Self:
        """The PSF's axes decide what is restored at a time."""
        if psf.resampled and isinstance(keywords.get("psf_center"), tuple):
            raise InputError("the PSF is resampled, so give --psf-center as peak or centroid")
        axes, notes = extended_axes(image)[-psf.array.ndim :], list(psf.notes)
        if axes != extended_axes(image):
            part = "plane" if len(axes) == 2 else "row"
            notes.append(f"the PSF is {len(axes)}-D, so each {part} is restored on its own")
        steps, _ = spacing_with_unit(image, optics)
        if set(axes) <= set(steps):
            keywords = {**keywords, "spacing": tuple(steps[letter] for letter in axes)}
        elif len(axes) == 3:
            notes.append(
                "the voxel size is not known, so voxels are taken as cubes (--spacing sets it)"
            )
        for name, opened in maps.items():
            if isinstance(opened, io.Image) and len(opened.series_names) > 1:
                notes.append(f"--{name} uses image {opened.series} of its file (FILE[N] chooses)")
        return cls(number, psf, pieces_of(image, number, axes), keywords, maps, tuple(notes))

    def keywords_for(self, piece: Piece) -> dict[str, Any]:
        """What `restore` would need for one piece, apart from the image and the PSF."""
        return {**self.keywords, **{name: value_for(m, piece) for name, m in self.maps.items()}}

    def settings(self, stored: Settings | None = None) -> Settings:
        return replace(settings_of(self.keywords_for(self.pieces[0]), stored), **self.psf.stored)

    def frames(self, image: io.Image) -> list[Frame]:
        """Their pixels are those of `image`, and are not read yet."""
        return [
            Frame(
                piece.section(image.data, image.axes),
                arrays_among(self.keywords_for(piece)),
                piece.label(image),
            )
            for piece in self.pieces
        ]

    def channel(self, image: io.Image, settings: Settings) -> Channel:
        frames = self.frames(image)
        with named(frames[0].label):
            return Channel.of(self.psf.whole, settings, frames)

    def section(self, piece: int, output: io.Image, slot: int, canvas: Any, axes: str) -> Section:
        """Where a piece goes on a canvas with these axes, as the output's channel `slot`."""
        own = self.pieces[piece]
        return Section(canvas, axes, own.axes, {**own.place, channel_axis(output): slot})
