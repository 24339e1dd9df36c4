"""The ``restore`` command: image files in, restored files out."""

from __future__ import annotations

import argparse
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from acquire_deconv._cli.restore_flags import add_restore_arguments, request_of
from acquire_deconv._cli.terminal import complain, dimensions, say, warnings_about, with_flags
from acquire_deconv._errors import InputError, TaskError

if TYPE_CHECKING:
    from acquire_deconv._files.batch import FilePair
    from acquire_deconv._files.run import Outcome
    from acquire_deconv._pipeline.cluster import ClusterEngine

Tell = Callable[[str], None]

_MOST_FILES_AT_ONCE = 64
_DRAWING = threading.Lock()  # Matplotlib is not safe in several threads


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_restore_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from acquire_deconv._files.batch import (
        FilePair,
        as_stacks,
        expand_patterns,
        is_batch,
        plan_batch,
        stack_notes,
    )

    sources = expand_patterns(arguments.images)
    output = Path(arguments.output)
    arguments.stacked = None
    if arguments.stack:
        sources, arguments.stacked = as_stacks(sources)
    if is_batch(sources, arguments.output, arguments.series, arguments.stack):
        pairs = plan_batch(sources, output, arguments.series, arguments.format, arguments.stacked)
        for note in [] if arguments.quiet or arguments.stack else stack_notes(pairs):
            say(f"Note: {note}")
    elif arguments.format:
        raise InputError("--format is for a folder of outputs; a single output's name decides")
    else:
        pairs = [FilePair(sources[0], output)]
    return _Command(arguments, pairs).run(pairs)


class _Command:
    """What the files of one command share."""

    def __init__(self, arguments: argparse.Namespace, pairs: Sequence[FilePair]) -> None:
        from acquire_deconv._files.psf_models import is_model
        from acquire_deconv._files.psf_source import require_file
        from acquire_deconv._files.saved_settings import load_settings

        self._request = request_of(arguments)
        self._cluster: ClusterEngine | None = None
        self._tell: Tell = (lambda _: None) if arguments.quiet else say
        self._share = bool(arguments.share_settings)
        self._settings: tuple[str, ...] = ()
        self._save_to = arguments.save_settings and Path(arguments.save_settings)
        for text in self._request.psfs:
            if not is_model(text):
                require_file(text)
        if arguments.settings:
            self._settings = load_settings(Path(arguments.settings))
        if self._save_to:
            if len(pairs) > 1 and not self._share:
                raise InputError("--save-settings with several images needs --share-settings")
            self._check_extra_output(self._save_to, pairs)
        self._reports: dict[FilePair, Path] = {}
        if arguments.report:
            from acquire_deconv._files.reporting import plan_reports

            self._reports = plan_reports(arguments.report, pairs)
            for pair, path in self._reports.items():
                self._check_extra_output(path, [pair])

    def run(self, pairs: Sequence[FilePair]) -> int:
        from acquire_deconv._files.plan import unfinished_folder
        from acquire_deconv._pipeline.budget import parse_memory
        from acquire_deconv._pipeline.cluster import connected

        resources = self._request.resources
        self._budget = parse_memory(resources.memory)
        with ExitStack() as stack:
            # The pool is left last: its threads end once the connection is closed.
            pool = stack.enter_context(ThreadPoolExecutor(_MOST_FILES_AT_ONCE))
            if resources.scheduler:
                cluster = connected(resources.scheduler, self._budget, self._tell)
                self._cluster = stack.enter_context(cluster)
            stack.callback(pool.shutdown, wait=False, cancel_futures=True)
            try:
                if len(pairs) > 1:
                    self._restore_each(pairs, pool)
                else:
                    self._restore(pairs[0], self._tell)
            except (TaskError, KeyboardInterrupt) as error:
                if any(unfinished_folder(pair.output).exists() for pair in pairs):
                    complain("The finished tiles are kept; add --resume to continue.")
                if isinstance(error, KeyboardInterrupt):
                    raise
                complain(f"acquire-deconv: {error}")
                return 1
        return 0

    def _restore_each(self, pairs: Sequence[FilePair], pool: ThreadPoolExecutor) -> None:
        """Restore a batch, in which one file's failure does not stop the others."""
        failed = []

        def attempt(count: int, tell: Tell) -> None:
            pair = pairs[count]
            tell(f"[{count + 1}/{len(pairs)}] {pair.source}")
            try:
                with warnings_about(pair.source):
                    self._restore(pair, tell)
            except BrokenPipeError:
                raise
            except Exception as error:
                cause = str(error) if isinstance(error, InputError | TaskError) else repr(error)
                named = cause if cause.startswith(pair.source) else f"{pair.source}: {cause}"
                complain(f"acquire-deconv: {with_flags(named)}")
                failed.append(pair.source)

        def lines_of(count: int) -> list[str]:
            lines: list[str] = []
            attempt(count, lines.append)
            return lines

        waiting = list(range(len(pairs)))
        while waiting and (self._share or not self._cluster):
            attempt(waiting.pop(0), self._tell)
        # Each thread only hands its file's pairs to the cluster, so that small files fill it too.
        self._request = replace(self._request, progress=False)
        for lines in pool.map(lines_of, waiting):
            for line in lines:
                self._tell(line)
        if failed:
            names = ", ".join(failed[:10]) + (" and others" if failed[10:] else "")
            raise InputError(f"{len(failed)} of {len(pairs)} images failed: {names}")

    def _restore(self, pair: FilePair, tell: Tell) -> None:
        from acquire_deconv._files.resume import plan_to_resume
        from acquire_deconv._files.run import recorded_outcome, restore_file
        from acquire_deconv._files.saved_settings import save_settings
        from acquire_deconv._pipeline.budget import Allowance, local_allowance
        from acquire_deconv._pipeline.engine import LocalEngine

        plan, finished = plan_to_resume(pair.source, pair.output, self._request, self._settings)
        outcome, settings = None, plan.settings
        if finished:
            tell(f"{pair.output} is already finished")
        else:
            for note in plan.notes:
                tell(f"Note: {note}")
            engine = self._cluster or LocalEngine(Allowance(local_allowance(self._budget)))
            outcome = restore_file(plan, engine, tell)
            settings = tuple(result.settings for result in outcome.results)
            for line in _summary(outcome):
                tell(line)
        if self._share:
            self._settings, self._share = tuple(each.to_json() for each in settings), False
        # What an earlier run wrote beside its output stays, and what it did not get to is added.
        save_to, self._save_to = self._save_to, None
        if save_to and not (finished and save_to.exists()):
            save_settings(save_to, settings, overwrite=self._request.overwrite)
            tell(f"Wrote {save_to}")
        if (page := self._reports.get(pair)) and not (finished and page.exists()):
            from acquire_deconv._files.reporting import write_report

            with _DRAWING:
                findings = write_report(page, outcome or recorded_outcome(plan))
            for finding in findings:
                tell(f"Note: {finding}")
            tell(f"Wrote {page}")

    def _check_extra_output(self, path: Path, pairs: Sequence[FilePair]) -> None:
        from acquire_deconv._files.plan import input_files
        from acquire_deconv.io._atomic import check_destination

        request = self._request
        if any(path.resolve() == pair.output.resolve() for pair in pairs):
            raise InputError(f"{path} is also the name of a restored image")
        inputs = input_files([pair.source for pair in pairs], request)
        is_from_earlier_run = request.resume and pairs[0].output.exists()
        check_destination(path, overwrite=request.overwrite or is_from_earlier_run, inputs=inputs)


def _summary(outcome: Outcome) -> Iterator[str]:
    from acquire_deconv._files.pieces import channel_label
    from acquire_deconv._files.psf_options import channel_count
    from acquire_deconv.io import read

    plan = outcome.plan
    for channel, result in zip(plan.channels, outcome.results, strict=True):
        count = len(channel.pieces)
        indent = "  " if channel_count(plan.image) > 1 else ""
        if indent:
            label = channel_label(plan.image, channel.number)
            yield f"{label[0].upper()}{label[1:]}:"
        yield f"{indent}PSF: {channel.psf.description}"
        yield f"{indent}{result.choice}"
        if count == 1:
            yield f"{indent}{with_flags(result.reason)}"
        else:
            yield (
                f"{indent}{count - len(result._unconverged)} of {count} images converged, "
                f"all with the settings of {channel.pieces[result._frame].label(plan.image)}."
            )
    # Some formats reorder the axes, or store colours as channels.
    written = read(plan.output, lazy=True)
    what = f"{dimensions(written.sizes)}, {written.data.dtype}"
    yield f"Wrote {plan.output} ({what}) in {outcome.seconds:.1f} s"
