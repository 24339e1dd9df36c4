"""The ``psf`` command: make a PSF from a model, or measure one from beads or stars."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from acquire_deconv._cli.optics import MODEL_HELP, add_optics_arguments, optics_options
from acquire_deconv._cli.terminal import dimensions, say
from acquire_deconv._errors import InputError
from acquire_deconv._files.psf_options import PsfOptions, channel_count, checked_channel

if TYPE_CHECKING:
    from acquire_deconv import io
    from acquire_deconv._files.psf_models import ResolvedPsf


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", help=f"an image of beads or stars, or a model: {MODEL_HELP}")
    add("-o", "--output", metavar="FILE", help="where to write; without it, only print the FWHM")
    add("--overwrite", action="store_true", help="replace the output if it exists")
    add("--like", metavar="IMAGE", help="make a model as restore would for this file")
    add("--no-fit-psf", dest="fit_psf", action="store_false", help="keep the optics as given")
    add("--settings", metavar="FILE", help="with --like: the model that these settings had")
    add("--channel", type=int, metavar="N", help="only this channel, counted from 0")
    add("--axes", help="name the file's axes, such as ZYX or CYX")
    add("--saturation", type=float, metavar="VALUE", help="leave out sources that reach this value")
    add_optics_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from acquire_deconv import io
    from acquire_deconv._field.field import Field
    from acquire_deconv._files.psf_make import as_image, describe_width, stand_in
    from acquire_deconv._files.psf_measured import measured_psf
    from acquire_deconv._files.psf_models import is_model
    from acquire_deconv._files.psf_source import psf_file, require_file
    from acquire_deconv._files.sources import files_of, read_source
    from acquire_deconv.io._atomic import check_destination
    from acquire_deconv.io._write import check_output

    source, options = psf_file(arguments.source) or arguments.source, optics_options(arguments)
    modelled = is_model(source)
    if not modelled:
        require_file(source)
        if arguments.like:
            raise InputError(f"--like applies to models, but {source} is a file")
    if arguments.settings and not arguments.like:
        raise InputError("--settings needs --like, as a model's size depends on the image")
    file = arguments.like if modelled else source
    as_field = Path(arguments.output or "").suffix.lower() == ".npz"
    if arguments.output:
        check = check_destination if as_field else check_output
        check(Path(arguments.output), overwrite=arguments.overwrite, inputs=files_of([file]))
    image = read_source(file, axes=arguments.axes, lazy=True) if file else stand_in(source, options)

    channels = list(range(channel_count(image)))
    if arguments.channel is not None:
        channels = [checked_channel(image, arguments.channel)]
    if as_field and len(channels) > 1:
        raise InputError("a .npz file holds one channel's PSF; choose one with --channel")
    psfs = [
        _model(arguments, image, channel, options)
        if modelled
        else measured_psf(
            image, channel, replace(options, saturation=arguments.saturation), rules=2
        )
        for channel in channels
    ]
    result = as_image(psfs, image, options)

    for note in dict.fromkeys([*image.notes, *(note for one in psfs for note in one.notes)]):
        say(f"Note: {note}")
    for channel, one in zip(channels, psfs, strict=True):
        say(f"{'PSF' if channel_count(image) == 1 else f'Channel {channel}'}: {one.description}")
        say(f"  {describe_width(one, result)}")
    if as_field:
        (one,) = psfs
        field = one.varying or Field([one.array], [(0,) * one.array.ndim])
        field.save(arguments.output, overwrite=arguments.overwrite)
        say(f"Wrote {arguments.output} ({len(field.basis)} basis PSF(s))")
    elif arguments.output:
        if any(one.varying for one in psfs):
            say("Note: this format holds the mean PSF; a .npz file holds how it varies")
        settings = {"source": source, "psf": [one.description for one in psfs]}
        io.write(arguments.output, result, settings=settings, overwrite=arguments.overwrite)
        say(f"Wrote {arguments.output} ({dimensions(result.sizes)})")
    return 0


def _model(
    arguments: argparse.Namespace, image: io.Image, channel: int, options: PsfOptions
) -> ResolvedPsf:
    from acquire_deconv._files.channels import ChannelPlan
    from acquire_deconv._files.psf_fit import with_fitted_optics
    from acquire_deconv._files.psf_source import UNSIZED, resolve_psf
    from acquire_deconv._files.saved_settings import load_settings
    from acquire_deconv._pipeline.controls import Controls
    from acquire_deconv._pipeline.settings import Settings

    saved = Settings(saturation=arguments.saturation) if arguments.like else UNSIZED
    if arguments.settings:
        texts = load_settings(Path(arguments.settings))
        if len(texts) not in (1, count := channel_count(image)):
            raise InputError(f"there are {len(texts)} sets of settings for {count} channel(s)")
        saved = Settings.from_json(texts[channel % len(texts)])
    found = resolve_psf(arguments.source, image, channel, options, saved)
    if not arguments.fit_psf or found.label is None:
        return found
    plan = ChannelPlan.of(image, channel, found, options, {}, {})
    saved, sentences = with_fitted_optics(plan, image, saved, Controls())
    for sentence in sentences:
        say(sentence)
    return resolve_psf(arguments.source, image, channel, options, saved)
