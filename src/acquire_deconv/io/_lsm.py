"""What Zeiss's LSM files record of the scan."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from acquire_deconv.io._conventions import mean_step, micrometres, per_channel, positive
from acquire_deconv.io._found import Found
from acquire_deconv.io._image import Optics
from acquire_deconv.io._optics import airy_units, band_centre, immersion_index, scan_head_notes

Block = Mapping[str, Any]

# Between the objective and the pinhole, by model. The file records only the pinhole's own size.
_SCAN_HEAD_MAGNIFICATION = {"510": 3.33, "700": 1.53, "710": 1.9048, "780": 1.9048, "880": 1.9048}


def calibrate(found: Found, tiff: Any) -> None:
    info = tiff.lsm_metadata
    found.steps = {letter: micrometres(info[f"VoxelSize{letter}"], "m") for letter in "ZYX"}
    stamps = list(info.get("TimeStamps", []))[: info["DimensionTime"]]
    found.time_step = positive(info.get("TimeIntervall")) or mean_step(stamps)
    found.channel_names = per_channel(info.get("ChannelColors", {}).get("ColorNames", []))
    scan = info.get("ScanInformation", {})
    objective = scan.get("Objective", "")
    lens = re.search(r"([\d.]+) ?x ?/ ?(\d[.,]\d+)", objective)
    na = positive(lens[2].replace(",", ".")) if lens else None
    paths = list(_light_paths(scan, bool(info.get("SpectralScan"))))
    emission = [_band(detector) for _, detector in paths]
    if len(bands := info.get("ChannelWavelength", [])) == len(paths):
        centres = (positive(round(sum(band) / 2 * 1e9, 1)) for band in bands)
        emission = [centre or named for centre, named in zip(centres, emission, strict=True)]
    model = _model(tiff)
    head = _SCAN_HEAD_MAGNIFICATION.get(model, 0)
    scale = 1 / (head * float(lens[1])) if head and lens else 0
    channels = list(zip(paths, emission, strict=True))
    found.optics = Optics(
        na=na,
        immersion_index=immersion_index(objective, na),
        emission=per_channel(emission),
        excitation=per_channel(_laser(track, nm) for (track, _), nm in channels),
        pinhole=per_channel(
            airy_units(positive(detector.get("PinholeDiameter"), scale), nm, na)
            for (_, detector), nm in channels
        ),
    )
    found.notes += scan_head_notes(found.optics, f"LSM {model}", head)


def _light_paths(scan: Block, is_spectral: bool) -> Iterator[tuple[Block, Block]]:
    """The track and the detector of each channel."""
    for track in scan.get("Tracks", []):
        if track.get("Acquire") and not track.get("IsBleachTrack"):
            detectors = {d.get("ChannelName"): d for d in track.get("DetectionChannels", [])}
            for channel in track.get("DataChannels", []):
                detector = detectors.get(channel.get("Name"), {})
                count = detector.get("SpectralScanChannels", 1) if is_spectral else 1
                yield from [(track, detector)] * max(count, 1)


def _band(detector: Block) -> float | None:
    low, high = (positive(detector.get(f"SpiWavelength{end}")) for end in ("Start", "Stop"))
    return band_centre(detector.get("FilterName")) or ((low + high) / 2 if low and high else None)


def _laser(track: Block, emission: float | None) -> float | None:
    """Of the track's lines, the longest below the emission: dyes are excited close to it."""
    lines = [round(each.get("Wavelength", 0)) for each in track.get("IlluminationChannels", [])]
    if len(lines) == 1:
        return positive(lines[0])
    return positive(max((line for line in lines if line < (emission or 0)), default=0))


def _model(tiff: Any) -> str:
    """ZEN names the instrument in a block of text. The LSM 510 has beam splitters named HFT."""
    if offset := tiff.lsm_metadata.get("OffsetCharacteristics"):
        tiff.filehandle.seek(offset)
        text = tiff.filehandle.read(4096).replace(b"\0", b"").decode("latin-1")
        if named := re.search(r"Device = LSM ?(\d+)", text):
            return named[1]
    return "510" if "HFT" in str(tiff.lsm_metadata.get("ScanInformation")) else ""
