"""What an unfinished OME-Zarr output keeps so that its run can go on.

Version 1 is ``resume/state.json`` with ``format``, ``format_version``, ``fingerprint``, ``token``
and a `Decision` for each channel. The folder ``resume/<token>`` has a JSON `TileReport` for each
tile whose pixels are on disk, named ``<channel>-<piece>-<tile>.json``.
"""

import hashlib
import json
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from acquire_deconv import io
from acquire_deconv._errors import InputError
from acquire_deconv._restore.levels import Levels
from acquire_deconv._restore.plan import Plan as Model
from acquire_deconv._restore.settings import Settings
from acquire_deconv._tiling.grid import Grid
from acquire_deconv._tiling.tally import TileReport
from acquire_deconv._version import __version__
from acquire_deconv._workflow.decisions import Decision
from acquire_deconv._workflow.maps import is_file
from acquire_deconv._workflow.plan import Plan, unfinished_folder
from acquire_deconv._workflow.sources import source_path
from acquire_deconv.io._atomic import atomic, writing

FOLDER = "resume"
_FORMAT, _FORMAT_VERSION = "acquire-deconv resume state", 1
_START_AGAIN = "--overwrite without --resume starts again"


@dataclass(frozen=True)
class Receipt:
    """The file that says that one tile is done."""

    path: Path

    def read(self) -> TileReport | None:
        try:
            return TileReport(**json.loads(self.path.read_bytes()))
        except (FileNotFoundError, TypeError, ValueError):  # one cut short is no receipt
            return None

    def require_run(self) -> None:
        """A worker can outlive its run, and must not write into the one that has replaced it."""
        if not self.path.parent.is_dir():
            raise InputError(
                f"{self.path.parents[2]} was removed or replaced, or this machine cannot see it"
            )

    def write(self, report: TileReport) -> None:
        with writing(self.path):
            self.path.write_text(json.dumps(asdict(report)), encoding="ascii")


@dataclass(frozen=True)
class State:
    """The decisions of a run that has started, and the folder of its receipts."""

    decisions: tuple[Decision, ...]
    receipts: Path

    @classmethod
    def create(cls, plan: Plan, marks: dict[str, str], decisions: Sequence[Decision]) -> Self:
        folder, token = _folder(plan), secrets.token_hex(8)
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
        return cls(tuple(decisions), folder / token)

    @classmethod
    def load(cls, plan: Plan, marks: dict[str, str]) -> Self | None:
        """The state of the interrupted run, which must be this one; None if there is none."""
        folder = _folder(plan)
        where = unfinished_folder(plan.output)
        try:
            content = json.loads((folder / "state.json").read_bytes())
            if (content["format"], content["format_version"]) != (_FORMAT, _FORMAT_VERSION):
                raise InputError(
                    f"{where} is from another version of acquire-deconv; {_START_AGAIN}"
                )
            _require_same(where, content["fingerprint"], marks)
            return cls(tuple(map(_decoded, content["channels"])), folder / content["token"])
        except FileNotFoundError:
            return None
        except InputError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(f"the resume state in {where} is damaged; {_START_AGAIN}") from None

    def receipt(self, channel: int, piece: int, tile: int) -> Receipt:
        return Receipt(self.receipts / f"{channel}-{piece}-{tile}.json")


def fingerprint(plan: Plan) -> dict[str, str]:
    """A digest of each thing that decides the result. Files count by their size and time."""
    request = plan.request
    maps = request.maps.given()
    files = [str(each) for sources in maps.values() for each in sources if is_file(each)]
    stored = [each.settings and each.settings.to_json() for each in plan.channels]
    limits = (request.resources.tile, request.resources.time_limit)
    described = (plan.blank.spacing, [each.number for each in plan.channels])
    return {
        "program's version": __version__,
        "input": _digest([*_stamps(plan.source), plan.image.series, plan.image.sizes]),
        "PSF": _digest(
            (each.psf.array.shape, each.psf.array.astype("<f4").tobytes()) for each in plan.channels
        ),
        "maps": _digest([maps, *(stamp for file in files for stamp in _stamps(file))]),
        "settings": _digest([request.keywords.given(), stored, limits, described]),
    }


def is_finished(plan: Plan) -> bool:
    """Whether ``--resume`` finds that this very run has already made its output."""
    request = plan.request
    if not (request.resume and plan.output.exists()):
        return False
    record = io.read(plan.output, lazy=True).record or {}
    stored, marks = record.get("settings", {}).get("fingerprint", {}), fingerprint(plan)
    if not request.overwrite:
        _require_same(plan.output, stored, marks)
    return bool(stored == marks)


def _require_same(where: Path, stored: dict[str, str], marks: dict[str, str]) -> None:
    if changed := [name for name, mark in marks.items() if stored.get(name) != mark]:
        raise InputError(
            f"cannot resume {where}: the {' and the '.join(changed)} changed; {_START_AGAIN}"
        )


def _folder(plan: Plan) -> Path:
    return unfinished_folder(plan.output).absolute() / FOLDER


def _stamps(source: str) -> list[tuple[str, int, int]]:
    path = source_path(source)
    files = sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]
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
    settings = json.loads(decision.model.settings.to_json())
    return asdict(decision) | {"model": asdict(decision.model) | {"settings": settings}}


def _decoded(content: dict[str, Any]) -> Decision:
    def with_tuples(values: dict[str, Any]) -> dict[str, Any]:
        return {key: tuple(v) if isinstance(v, list) else v for key, v in values.items()}

    model: dict[str, Any] = with_tuples(content["model"]) | {
        "settings": Settings.from_json(json.dumps(content["model"]["settings"])),
        "levels": Levels(**with_tuples(content["model"]["levels"])),
    }
    grid = Grid(**with_tuples(content["grid"]))
    return Decision(content["sample"], Model(**model), grid, tuple(content["notes"]))
