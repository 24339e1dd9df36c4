"""The ``psf`` command: make a PSF from a model, or measure one from beads or stars."""

import argparse

from acquire_deconv._cli.optics import MODEL_HELP, add_optics_arguments, optics_options
from acquire_deconv._cli.terminal import dimensions, say
from acquire_deconv._errors import InputError
from acquire_deconv._files.psf_options import channel_count, checked_channel


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", help=f"an image of beads or stars, or a model: {MODEL_HELP}")
    add("-o", "--output", metavar="FILE", help="where to write; without it, only print the FWHM")
    add("--overwrite", action="store_true", help="replace the output if it exists")
    add("--like", metavar="IMAGE", help="take a model's optics and voxel size from this file")
    add("--channel", type=int, metavar="N", help="only this channel, counted from 0")
    add("--axes", help="name the file's axes, such as ZYX or CYX")
    add("--saturation", type=float, metavar="VALUE", help="leave out sources that reach this value")
    add_optics_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from acquire_deconv import io
    from acquire_deconv._files.psf_make import as_image, describe_width, stand_in
    from acquire_deconv._files.psf_measured import measured_psf
    from acquire_deconv._files.psf_models import is_model
    from acquire_deconv._files.psf_source import psf_file, require_file, resolve_psf
    from acquire_deconv._files.sources import read_source, source_path
    from acquire_deconv.io._write import check_output

    source, options = psf_file(arguments.source) or arguments.source, optics_options(arguments)
    modelled = is_model(source)
    if not modelled:
        require_file(source)
        if arguments.like:
            raise InputError(f"--like applies to models, but {source} is a file")
    file = arguments.like if modelled else source
    if arguments.output:
        inputs = [source_path(file)] if file else []
        check_output(arguments.output, overwrite=arguments.overwrite, inputs=inputs)
    image = read_source(file, axes=arguments.axes, lazy=True) if file else stand_in(source, options)

    channels = list(range(channel_count(image)))
    if arguments.channel is not None:
        channels = [checked_channel(image, arguments.channel)]
    psfs = [
        resolve_psf(source, image, channel, options)
        if modelled
        else measured_psf(image, channel, options.psf_shape, arguments.saturation)
        for channel in channels
    ]
    result = as_image(psfs, image, options)

    for note in dict.fromkeys([*image.notes, *(note for one in psfs for note in one.notes)]):
        say(f"Note: {note}")
    for channel, one in zip(channels, psfs, strict=True):
        say(f"{'PSF' if channel_count(image) == 1 else f'Channel {channel}'}: {one.description}")
        say(f"  {describe_width(one, result)}")
    if arguments.output:
        settings = {"source": source, "psf": [one.description for one in psfs]}
        io.write(arguments.output, result, settings=settings, overwrite=arguments.overwrite)
        say(f"Wrote {arguments.output} ({dimensions(result.sizes)})")
    return 0
