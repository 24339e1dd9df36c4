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
    from acquire_deconv._restore.settings import Settings
    from acquire_deconv._tiling.cluster import ClusterEngine
    from acquire_deconv._workflow.batch import Task
    from acquire_deconv._workflow.run import Outcome

Tell = Callable[[str], None]

_MOST_FILES_AT_ONCE = 64
_DRAWING = threading.Lock()  # Matplotlib is not safe in several threads


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_restore_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from acquire_deconv._workflow.batch import Task, expand_patterns, is_batch, plan_batch

    sources = expand_patterns(arguments.images)
    output = Path(arguments.output)
    if is_batch(sources, arguments.output, arguments.series):
        tasks = plan_batch(sources, output, arguments.series, arguments.format)
    elif arguments.format:
        raise InputError("--format is for a folder of outputs; a single output's name decides")
    else:
        tasks = [Task(sources[0], output)]
    return _Command(arguments, tasks).run(tasks)


class _Command:
    """What the files of one command share."""

    def __init__(self, arguments: argparse.Namespace, tasks: Sequence[Task]) -> None:
        from acquire_deconv._workflow.psf_models import is_model
        from acquire_deconv._workflow.psf_source import require_file
        from acquire_deconv._workflow.saved_settings import load_settings

        self._request = request_of(arguments)
        self._cluster: ClusterEngine | None = None
        self._tell: Tell = (lambda _: None) if arguments.quiet else say
        self._share = bool(arguments.share_settings)
        self._settings: tuple[Settings, ...] = ()
        self._save_to = arguments.save_settings and Path(arguments.save_settings)
        for text in self._request.psfs:
            if not is_model(text):
                require_file(text)
        if arguments.settings:
            self._settings = load_settings(Path(arguments.settings))
        if self._save_to:
            if len(tasks) > 1 and not self._share:
                raise InputError("--save-settings with several images needs --share-settings")
            self._check_extra_output(self._save_to, tasks)
        self._reports: dict[Task, Path] = {}
        if arguments.report:
            from acquire_deconv._workflow.reporting import plan_reports

            self._reports = plan_reports(arguments.report, tasks)
            for task, path in self._reports.items():
                self._check_extra_output(path, [task])

    def run(self, tasks: Sequence[Task]) -> int:
        from acquire_deconv._tiling.budget import parse_memory
        from acquire_deconv._tiling.cluster import connected
        from acquire_deconv._workflow.plan import unfinished_folder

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
                if len(tasks) > 1:
                    self._restore_each(tasks, pool)
                else:
                    self._restore(tasks[0], self._tell)
            except TaskError as error:
                complain(f"acquire-deconv: {error}")
                return 1
            except KeyboardInterrupt:
                if any(unfinished_folder(task.output).exists() for task in tasks):
                    complain("The finished tiles are kept; add --resume to continue.")
                raise
        return 0

    def _restore_each(self, tasks: Sequence[Task], pool: ThreadPoolExecutor) -> None:
        """Restore a batch, in which one file's failure does not stop the others."""
        failed = []

        def attempt(count: int, tell: Tell) -> None:
            task = tasks[count]
            tell(f"[{count + 1}/{len(tasks)}] {task.source}")
            try:
                with warnings_about(task.source):
                    self._restore(task, tell)
            except BrokenPipeError:
                raise
            except Exception as error:
                cause = str(error) if isinstance(error, InputError | TaskError) else repr(error)
                named = cause if cause.startswith(task.source) else f"{task.source}: {cause}"
                complain(f"acquire-deconv: {with_flags(named)}")
                failed.append(task.source)

        def lines_of(count: int) -> list[str]:
            lines: list[str] = []
            attempt(count, lines.append)
            return lines

        waiting = list(range(len(tasks)))
        while waiting and (self._share or not self._cluster):
            attempt(waiting.pop(0), self._tell)
        # Each thread only hands its file's tasks to the cluster, so that small files fill it too.
        self._request = replace(self._request, progress=False)
        for lines in pool.map(lines_of, waiting):
            for line in lines:
                self._tell(line)
        if failed:
            names = ", ".join(failed[:10]) + (" and others" if failed[10:] else "")
            raise InputError(f"{len(failed)} of {len(tasks)} images failed: {names}")

    def _restore(self, task: Task, tell: Tell) -> None:
        from acquire_deconv._tiling.budget import local_allowance
        from acquire_deconv._tiling.engine import LocalEngine
        from acquire_deconv._workflow.plan import make_plan
        from acquire_deconv._workflow.resume import is_finished
        from acquire_deconv._workflow.run import run_plan
        from acquire_deconv._workflow.saved_settings import load_settings, save_settings

        plan = make_plan(task.source, task.output, self._request, self._settings)
        if is_finished(plan):
            tell(f"{task.output} is already finished")
            if self._share:
                self._settings, self._share = load_settings(task.output), False
            return
        for note in plan.notes:
            tell(f"Note: {note}")
        outcome = run_plan(plan, self._cluster or LocalEngine(local_allowance(self._budget)), tell)
        for line in _summary(outcome):
            tell(line)
        if self._share:
            self._settings, self._share = outcome.settings, False
        if self._save_to:
            save_settings(self._save_to, outcome.settings, overwrite=self._request.overwrite)
            tell(f"Wrote {self._save_to}")
            self._save_to = None
        if task in self._reports:
            from acquire_deconv._workflow.reporting import write_report

            with _DRAWING:
                findings = write_report(self._reports[task], outcome)
            for finding in findings:
                tell(f"Note: {finding}")
            tell(f"Wrote {self._reports[task]}")

    def _check_extra_output(self, path: Path, tasks: Sequence[Task]) -> None:
        from acquire_deconv._workflow.plan import auxiliary_files
        from acquire_deconv._workflow.sources import source_path
        from acquire_deconv.io._atomic import check_destination

        if any(path.resolve() == task.output.resolve() for task in tasks):
            raise InputError(f"{path} is also the name of a restored image")
        inputs = [*(source_path(task.source) for task in tasks), *auxiliary_files(self._request)]
        check_destination(path, overwrite=self._request.overwrite, inputs=inputs)


def _summary(outcome: Outcome) -> Iterator[str]:
    from acquire_deconv._workflow.pieces import channel_label
    from acquire_deconv._workflow.psf_options import channel_count

    plan = outcome.plan
    for channel in outcome.channels:
        result, count = channel.result, len(channel.plan.pieces)
        indent = "  " if channel_count(plan.image) > 1 else ""
        if indent:
            label = channel_label(plan.image, channel.plan.number)
            yield f"{label[0].upper()}{label[1:]}:"
        yield f"{indent}PSF: {channel.plan.psf.description}"
        yield f"{indent}{result.choice}"
        if count == 1:
            yield f"{indent}{with_flags(result.reason)}"
        else:
            yield (
                f"{indent}{count - channel.unconverged} of {count} images converged, "
                f"all with the settings of {channel.sample.label(plan.image)}."
            )
    data = plan.blank.data
    what = f"{dimensions(plan.blank.sizes)}, {data.dtype}"
    yield f"Wrote {plan.output} ({what}) in {outcome.seconds:.1f} s"
