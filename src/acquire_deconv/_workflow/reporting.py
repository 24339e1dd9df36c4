"""The report of a run over a file."""

import os
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from acquire_deconv._errors import InputError
from acquire_deconv._workflow.batch import Task
from acquire_deconv._workflow.pieces import channel_axis, channel_label
from acquire_deconv._workflow.psf_options import channel_count
from acquire_deconv._workflow.run import ChannelOutcome, Outcome
from acquire_deconv.io._atomic import writing
from acquire_deconv.report._page import write_page
from acquire_deconv.report._subject import Subject
from acquire_deconv.report._write import SUFFIXES, check_suffix, maps_of_run


def plan_reports(text: str, tasks: Sequence[Task]) -> dict[Task, Path]:
    """Name the page of each task. In a folder, which this makes, it is named after the output."""
    path = Path(text)
    if len(tasks) == 1 and not (text.endswith(("/", os.sep)) or path.is_dir()):
        check_suffix(path)
        return {tasks[0]: path}
    if path.suffix.lower() in SUFFIXES and not path.is_dir():
        raise InputError(f"several images need a folder as --report, not the file {path}")
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)
    return {task: path / f"{task.output.name}.html" for task in tasks}


def write_report(path: Path, outcome: Outcome) -> list[str]:
    """Write the page, with the piece that stood for each channel, and return any misfit."""
    plan = outcome.plan
    subjects = [_subject(outcome, channel) for channel in outcome.channels]
    unconverged = [
        f"{subject.name}: {channel.unconverged} of {count} images did not converge."
        for subject, channel in zip(subjects, outcome.channels, strict=True)
        if channel.unconverged and (count := len(channel.plan.pieces)) > 1
    ]
    commands = {"In the same folder:": plan.request.command_line or ""}
    if any(subject.validation for subject in subjects):
        settings = shlex.join(["--settings", str(plan.output)])
        commands["To skip the search, here or on another image, add:"] = settings
    return write_page(
        path,
        Path(plan.source).name,
        subjects,
        warnings=[*unconverged, *outcome.warnings],
        notes=plan.notes,
        commands=commands,
        overwrite=plan.request.overwrite,
    )


def _subject(outcome: Outcome, channel: ChannelOutcome) -> Subject:
    plan, sample = outcome.plan, channel.sample
    names = []
    if channel_count(plan.image) > 1:
        names.append(channel_label(plan.image, channel.plan.number))
    if (count := len(channel.plan.pieces)) > 1:
        place = {a: at for a, at in sample.place.items() if a != channel_axis(plan.image)}
        names.append(f"{replace(sample, place=place).label(plan.image)} (one of {count} images)")
    name = ", ".join(names)
    return Subject(
        channel.result,
        sample.section(plan.image.data, plan.image.axes),
        channel.plan.psf.array,
        maps_of_run(channel.result, plan.keywords_for(channel.plan, sample)),
        name=name[:1].upper() + name[1:],
        psf_name=channel.plan.psf.description,
        unit=plan.blank.unit,
    )
