"""The ``simulate`` command: blur a scene and add photon noise."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from acquire_deconv._cli.optics import PSF_HELP, add_optics_arguments, optics_options
from acquire_deconv._cli.terminal import dimensions, say
from acquire_deconv._errors import InputError
from acquire_deconv._files.psf_options import channel_count, checked_channel, extended_axes

if TYPE_CHECKING:
    from acquire_deconv.io import Image

GENERATED = ("phantom", "specimen")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scene", metavar="SCENE", help="a sharp image file, or phantom, or specimen")
    add("--psf", required=True, help=PSF_HELP)
    add("-o", "--output", required=True, metavar="FILE", help="where to write the photon counts")
    add("--truth", metavar="FILE", help="also write the sharp scene, in the same frame and units")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    level = parser.add_mutually_exclusive_group().add_argument
    level("--snr", type=float, metavar="DB", help="signal-to-noise ratio; 35 is 1e7 photons")
    level(
        "--photons",
        type=float,
        metavar="N",
        help="photons in the whole image; with neither, a file's values are photons",
    )
    add("--background", type=float, default=0.0, metavar="B", help="photons in each pixel")
    add(
        "--boundary",
        choices=("periodic", "open", "reflect"),
        default="periodic",
        help="what lies past the edge; open cuts a smaller frame out (default: %(default)s)",
    )
    add("--seed", type=int, default=0, help="of the noise and the specimen (default: %(default)s)")
    add("--size", type=int, default=256, help="of the phantom or specimen (default: %(default)s)")
    add("--channel", type=int, metavar="N", help="which of the file's channels, counted from 0")
    add("--axes", help="name the file's axes, such as ZYX or CYX")
    add_optics_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from acquire_deconv import io, simulate
    from acquire_deconv._files.psf_make import calibrated
    from acquire_deconv._files.psf_models import is_model
    from acquire_deconv._files.psf_source import UNSIZED, resolve_psf
    from acquire_deconv._files.sources import spatial_array

    _check_outputs(arguments)
    options, scene = optics_options(arguments), _scene(arguments)
    channel, axes = checked_channel(scene, arguments.channel or 0), extended_axes(scene)
    psf = resolve_psf(
        arguments.psf, scene, channel, options, UNSIZED if is_model(arguments.psf) else None
    )
    if psf.varying:
        say("Note: the PSF varies over the frame, and the simulation uses its mean")
    names = ("snr", "photons", "background", "boundary", "seed")
    exposure = {name: getattr(arguments, name) for name in names}
    kernel = psf.array.reshape((1,) * (len(axes) - psf.array.ndim) + psf.array.shape)
    seen = simulate.observe(spatial_array(scene, channel), kernel, **exposure)

    for note in (*scene.notes, *psf.notes):
        say(f"Note: {note}")
    settings = {"scene": arguments.scene, "psf": psf.description, **exposure}
    for path, data in ((arguments.output, seen.image), (arguments.truth, seen.truth)):
        if path:
            image = calibrated(data.astype("float32"), axes, scene, options)
            io.write(path, image, settings=settings, overwrite=arguments.overwrite)
            say(f"Wrote {path} ({dimensions(image.sizes)})")
    error = simulate.relative_error(seen.image - arguments.background, seen.truth)
    say(f"{seen.image.sum():.4g} photons, {seen.image.mean():.4g} a pixel; error {error:.4f}")
    return 0


def _check_outputs(arguments: argparse.Namespace) -> None:
    from acquire_deconv._files.psf_source import psf_file
    from acquire_deconv._files.sources import files_of
    from acquire_deconv.io._write import check_output

    if arguments.truth and Path(arguments.truth).resolve() == Path(arguments.output).resolve():
        raise InputError("--truth and --output name the same file")
    inputs = list(files_of([arguments.scene, psf_file(arguments.psf)]))
    for path in filter(None, (arguments.output, arguments.truth)):
        check_output(path, overwrite=arguments.overwrite, inputs=inputs)


def _scene(arguments: argparse.Namespace) -> Image:
    from acquire_deconv import io, simulate
    from acquire_deconv._files.sources import read_source

    if arguments.scene in GENERATED:
        if arguments.snr is None and arguments.photons is None:
            raise InputError(f"give the {arguments.scene}'s brightness with --snr or --photons")
        if arguments.scene == "phantom":
            return io.Image(simulate.phantom(arguments.size), "YX")
        return io.Image(simulate.specimen(arguments.size, seed=arguments.seed), "YX")
    scene = read_source(arguments.scene, axes=arguments.axes)
    if scene.sizes.get("T", 1) > 1:
        raise InputError(f"{arguments.scene} is a time series; a scene is one image or stack")
    if channel_count(scene) > 1 and arguments.channel is None:
        raise InputError(
            f"{arguments.scene} has {channel_count(scene)} channels; choose one with --channel"
        )
    return scene
