"""What an unfinished OME-Zarr output keeps so that its run can go on.

The state is ``resume/state.json`` with ``format``, ``format_version``, ``fingerprint``, ``token``
and a `Decision` for each channel. The folder ``resume/<token>`` has a JSON `TileReport` for each
tile whose pixels are on disk, named ``<channel>-<frame>-<tile>.json``. Version 1 called a
decision's plan ``model``, and its levels' correlation lengths ``strides``.
"""

import hashlib
import json
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from acquire_deconv import io
from acquire_deconv._detector.findings import Findings
from acquire_deconv._detector.levels import Levels
from acquire_deconv._errors import InputError
from acquire_deconv._files.maps import is_file
from acquire_deconv._files.plan import FilePlan, plan_file, unfinished_folder
from acquire_deconv._files.request import Request
from acquire_deconv._files.saved_settings import as_json_value
from acquire_deconv._files.sources import files_of, source_path
from acquire_deconv._pipeline.decisions import Decision
from acquire_deconv._pipeline.grid import TileGrid
from acquire_deconv._pipeline.plan import Plan
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv._pipeline.tally import TileReport
from acquire_deconv.io._atomic import atomic, is_zarr, writing
from acquire_deconv.io._write import ZARR_SUFFIX, output_suffix

FOLDER = "resume"
_FORMAT, _FORMAT_VERSION = "acquire-deconv resume state", 2
_OTHER_FILES = "other files of the input"
_START_AGAIN = "--overwrite without --resume starts again"


@dataclass(frozen=True)
class ReceiptFile:
    """The file that says that one tile is done."""

    path: Path

    def read(self) -> TileReport | None:
        try:
            return TileReport(**json.loads(self.path.read_bytes()))
        except (FileNotFoundError, TypeError, ValueError):  # one cut short is no receipt
            return None

    def require_run(self) -> None:
        """A worker can outlive its run, and must not write into the one that has replaced it."""
        _require_receipts(self.path.parent)

    def write(self, report: TileReport) -> None:
        with writing(self.path):
            self.path.write_text(json.dumps(asdict(report)), encoding="ascii")


@dataclass(frozen=True)
class ResumeState:
    """The decisions of a run that has started, and the folder of its receipts."""

    decisions: tuple[Decision, ...]
    fingerprint: dict[str, str]
    receipts: Path

    @classmethod
    def create(cls, output: Path, marks: dict[str, str], decisions: Sequence[Decision]) -> Self:
        folder, token = _folder(output), secrets.token_hex(8)
        content = {
            "format": _FORMAT,
            "format_version": _FORMAT_VERSION,
            "fingerprint": marks,
            "token": token,
            "channels": [_encoded(decision) for decision in decisions],
        }
        with writing(folder):
            (folder / token).mkdir(parents=True)
        with atomic(folder / "state.json", overwrite=False) as partial:
            partial.write_text(json.dumps(content, default=lambda value: value.tolist()))
        return cls(tuple(decisions), marks, folder / token)

    @classmethod
    def load(cls, output: Path) -> Self | None:
        """The state of the interrupted run to this output; None if there is none."""
        folder, where = _folder(output), unfinished_folder(output)
        try:
            content = json.loads((folder / "state.json").read_bytes())
            version, channels = content["format_version"], content["channels"]
            if content["format"] != _FORMAT or version > _FORMAT_VERSION:
                raise InputError(f"{where} is from a later acquire-deconv; upgrade to resume it")
            decisions = map(_decoded, map(_from_version_1, channels) if version == 1 else channels)
            return cls(tuple(decisions), dict(content["fingerprint"]), folder / content["token"])
        except FileNotFoundError:
            return None
        except InputError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(f"the resume state in {where} is damaged; {_START_AGAIN}") from None

    def require_own(self) -> None:
        _require_receipts(self.receipts)

    def receipt(self, channel: int, frame: int, tile: int) -> ReceiptFile:
        return ReceiptFile(self.receipts / f"{channel}-{frame}-{tile}.json")


def fingerprint(plan: FilePlan) -> dict[str, str]:
    """A digest of each thing that decides the result. Files count by their size and time."""
    request = plan.request
    maps = request.maps.given()
    files = [str(each) for sources in maps.values() for each in sources if is_file(each)]
    limits = (request.resources.tile, request.resources.time_limit)
    described = (plan.blank.spacing, [each.number for each in plan.channels])
    opened = {source_path(text).absolute() for text in (plan.source, *files)}
    others = sorted({*plan.image.files, *map(Path.absolute, files_of(files))} - opened)
    return {
        _OTHER_FILES: _digest((file.name, _stamps(file)) for file in others),
        "input": _digest([*_stamps(source_path(plan.source)), plan.image.series, plan.image.sizes]),
        "PSF": _digest(
            (part.shape, part.astype("<f4").tobytes())
            for each in plan.channels
            for part in (each.psf.varying._parts() if each.psf.varying else [each.psf.array])
        ),
        "maps": _digest([maps, *(stamp for file in files for stamp in _stamps(source_path(file)))]),
        "settings": _digest([request.keywords.given(), list(plan.saved), limits, described]),
    }


def plan_to_resume(
    source: str, output: Path, request: Request, saved: Sequence[str]
) -> tuple[FilePlan, bool]:
    """The plan, and whether ``--resume`` finds that this very run has already made its output."""
    if not request.resume or output_suffix(output) != ZARR_SUFFIX:
        return plan_file(source, output, request, saved), False
    if output.exists():
        record = (io.read(output, lazy=True).record or {}).get("settings", {})
        used = [Settings.from_json(json.dumps(c["settings"])) for c in record.get("channels", ())]
        stored = record.get("fingerprint", {})
        marks = fingerprint(plan := plan_file(source, output, request, saved, used))
        if not request.overwrite:
            require_same(output, stored, marks)
        if not _changed(stored, marks):
            return plan, True
    state = ResumeState.load(output)
    earlier = [decision.plan.settings for decision in state.decisions] if state else []
    return plan_file(source, output, request, saved, earlier), False


def require_same(where: Path, stored: dict[str, str], marks: dict[str, str]) -> None:
    if changed := _changed(stored, marks):
        raise InputError(
            f"cannot resume {where}: the {' and the '.join(changed)} changed; {_START_AGAIN}"
        )


def _changed(stored: dict[str, str], marks: dict[str, str]) -> list[str]:
    # The first release marked only the file that was named.
    stored = {_OTHER_FILES: marks[_OTHER_FILES]} | stored
    return [name for name, mark in marks.items() if stored.get(name) != mark]


def _require_receipts(folder: Path) -> None:
    """Their folder is named by the run's own token."""
    if not folder.is_dir():
        where = folder.parents[1]
        raise InputError(f"{where} was removed or replaced, or this machine cannot see it")


def _folder(output: Path) -> Path:
    return unfinished_folder(output).absolute() / FOLDER


def _stamps(path: Path) -> list[tuple[str, int, int]]:
    """Of a file or a Zarr folder. A folder of numbered planes may hold anything else as well."""
    files = sorted(filter(Path.is_file, path.rglob("*") if is_zarr(path) else [path]))
    return [
        (file.relative_to(path).as_posix(), (status := file.stat()).st_size, status.st_mtime_ns)
        for file in files
    ]


def _digest(parts: Iterable[object]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(ascii(part).encode())
    return digest.hexdigest()[:16]


def _encoded(decision: Decision) -> dict[str, Any]:
    plan = asdict(decision.plan) | {"settings": as_json_value(decision.plan.settings)}
    return asdict(decision) | {"plan": plan}


def _from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    levels = content["model"]["levels"]
    levels["correlation_lengths"] = levels.pop("strides")
    return content | {"plan": content["model"]}


def _decoded(content: dict[str, Any]) -> Decision:
    def with_tuples(values: dict[str, Any]) -> dict[str, Any]:
        return {key: tuple(v) if isinstance(v, list) else v for key, v in values.items()}

    levels = content["plan"]["levels"]
    if levels.get("findings"):
        levels["findings"] = Findings(**with_tuples(levels["findings"]))
    plan: dict[str, Any] = with_tuples(content["plan"]) | {
        "settings": Settings.from_json(json.dumps(content["plan"]["settings"])),
        "levels": Levels(**with_tuples(content["plan"]["levels"])),
    }
    grid = TileGrid(**with_tuples(content["grid"]))
    return Decision(content["sample"], Plan(**plan), grid, tuple(content["notes"]))
