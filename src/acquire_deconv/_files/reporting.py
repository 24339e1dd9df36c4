"""The report of a run over a file."""

import os
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from acquire_deconv._errors import InputError
from acquire_deconv._files.batch import FilePair
from acquire_deconv._files.channels import ChannelPlan
from acquire_deconv._files.pieces import channel_axis, channel_label
from acquire_deconv._files.plan import FilePlan
from acquire_deconv._files.psf_options import channel_count
from acquire_deconv._files.run import Outcome
from acquire_deconv._pipeline.result import Result
from acquire_deconv.io._atomic import writing
from acquire_deconv.report._page import write_page
from acquire_deconv.report._subject import Subject
from acquire_deconv.report._write import SUFFIXES, check_suffix, maps_of_run


def plan_reports(text: str, pairs: Sequence[FilePair]) -> dict[FilePair, Path]:
    """Name the page of each pair. In a folder, which this makes, it is named after the output."""
    path = Path(text)
    if len(pairs) == 1 and not (text.endswith(("/", os.sep)) or path.is_dir()):
        check_suffix(path)
        return {pairs[0]: path}
    if path.suffix.lower() in SUFFIXES and not path.is_dir():
        raise InputError(f"several images need a folder as --report, not the file {path}")
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)
    return {pair: path / f"{pair.output.name}.html" for pair in pairs}


def write_report(path: Path, outcome: Outcome) -> list[str]:
    """Write the page, with the piece that stood for each channel, and return any misfit."""
    plan = outcome.plan
    subjects = [_subject(plan, *each) for each in zip(plan.channels, outcome.results, strict=True)]
    unconverged = [
        f"{subject.name}: {len(subject.result._unconverged)} of {count} images did not converge."
        for subject, channel in zip(subjects, plan.channels, strict=True)
        if subject.result._unconverged and (count := len(channel.pieces)) > 1
    ]
    commands = {"In the same folder:": plan.request.command_line or ""}
    if any(subject.validation for subject in subjects):
        settings = shlex.join(["--settings", str(plan.output)])
        commands["To skip the search, here or on another image, add:"] = settings
    return write_page(
        path,
        Path(plan.source).name,
        subjects,
        warnings=[*unconverged, *(text for result in outcome.results for text in result.warnings)],
        notes=plan.notes,
        commands=commands,
        overwrite=plan.request.overwrite,
    )


def _subject(plan: FilePlan, channel: ChannelPlan, result: Result) -> Subject:
    sample = channel.pieces[result._frame]
    names = []
    if channel_count(plan.image) > 1:
        names.append(channel_label(plan.image, channel.number))
    if (count := len(channel.pieces)) > 1:
        place = {a: at for a, at in sample.place.items() if a != channel_axis(plan.image)}
        names.append(f"{replace(sample, place=place).label(plan.image)} (one of {count} images)")
    name = ", ".join(names)
    return Subject(
        result,
        sample.section(plan.image.data, plan.image.axes),
        channel.channel(plan.image, result.settings).psf,
        maps_of_run(result, channel.keywords_for(sample)),
        name=name[:1].upper() + name[1:],
        psf_name=channel.psf.description,
        unit=plan.blank.unit,
    )
