"""Read and build the OME-XML that describes an OME-TIFF."""

import math
import re
from collections.abc import Mapping
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from acquire_deconv.io._conventions import micrometres, per_channel, positive, seconds
from acquire_deconv.io._found import Found
from acquire_deconv.io._image import MICROMETRE, Image, Optics, steps_of
from acquire_deconv.io._optics import immersion_index
from acquire_deconv.io._record import SOFTWARE, decode_record

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_RECORD_NAMESPACE = "acquire-deconv/record"
_PIXEL_TYPES = {"float32": "float", "float64": "double"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def metadata_file(xml: str) -> str | None:
    """The file that describes the set, if this one holds only pixels."""
    if "BinaryOnly" not in xml:
        return None
    return _attributes(ElementTree.fromstring(xml).find("{*}BinaryOnly")).get("MetadataFile")


def member_files(xml: str) -> list[list[str]]:
    """For each `Image`, the names of the files that hold its planes."""
    return [
        list(dict.fromkeys(n.attrib["FileName"] for n in image.findall(".//{*}UUID[@FileName]")))
        for image in ElementTree.fromstring(xml).findall("{*}Image")
    ]


def plane_count(xml: str) -> int:
    described = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
    return sum(math.prod(int(each.get(f"Size{a}", 1)) for a in "ZCT") for each in described)


def with_numbers_as_names(xml: str) -> str:
    root = ElementTree.fromstring(xml)
    for number, image in enumerate(root.findall("{*}Image")):
        image.set("Name", str(number))
    return ElementTree.tostring(root, encoding="unicode")


def apply_ome_xml(found: Found, xml: str, number: int) -> None:
    """Fill in the calibration of one `Image`."""
    root = ElementTree.fromstring(xml)
    image = root.findall("{*}Image")[number]
    pixels = _attributes(image.find("{*}Pixels"))
    found.steps = {
        a: micrometres(pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "µm"))
        for a in "ZYX"
    }
    found.time_step = seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    channels = [channel.attrib for channel in image.findall("{*}Pixels/{*}Channel")]
    found.channel_names = per_channel(channel.get("Name", "") for channel in channels)
    used = _attributes(image.find("{*}ObjectiveSettings"))
    objectives = [each.attrib for each in root.findall("{*}Instrument/{*}Objective")]
    if len(objectives) > 1:
        objectives = [each for each in objectives if each.get("ID") == used.get("ID")]
    objective = objectives[0] if objectives else {}
    medium = used.get("Medium", objective.get("Immersion", ""))
    found.optics = Optics(
        na=positive(objective.get("LensNA")),
        immersion_index=positive(used.get("RefractiveIndex")) or immersion_index(medium),
        emission=per_channel(_nanometres(each, "EmissionWavelength") for each in channels),
        excitation=per_channel(_nanometres(each, "ExcitationWavelength") for each in channels),
    )
    for annotation in root.findall("{*}StructuredAnnotations/{*}CommentAnnotation"):
        if annotation.get("Namespace") == _RECORD_NAMESPACE:
            found.record = decode_record(annotation.findtext("{*}Value"))


def build_ome_xml(image: Image, stored_axes: str, dtype: np.dtype[np.generic], record: str) -> str:
    """Describe `image`, whose planes are stored in the order of `stored_axes`, in ASCII."""
    root = Element("OME", xmlns=_SCHEMA, Creator=SOFTWARE)
    optics = image.optics
    has_objective = optics.na is not None or optics.immersion_index is not None
    if has_objective:
        _add(_add(root, "Instrument", ID="Instrument:0"), "Objective", ID="Objective:0",
             LensNA=optics.na)  # fmt: skip
    node = _add(root, "Image", ID="Image:0")
    if has_objective:
        _add(node, "InstrumentRef", ID="Instrument:0")
        _add(node, "ObjectiveSettings", ID="Objective:0", RefractiveIndex=optics.immersion_index)
    _add_pixels(node, image, stored_axes, dtype)
    _add(node, "AnnotationRef", ID="Annotation:0")
    annotations = _add(root, "StructuredAnnotations")
    comment = _add(annotations, "CommentAnnotation", ID="Annotation:0", Namespace=_RECORD_NAMESPACE)
    _add(comment, "Value").text = record
    body: str = ElementTree.tostring(root, encoding="us-ascii").decode("ascii")
    return '<?xml version="1.0" encoding="UTF-8"?>' + body


def _add_pixels(node: Element, image: Image, stored_axes: str, dtype: np.dtype[np.generic]) -> None:
    sizes = dict.fromkeys("TCZYXS", 1) | image.sizes
    outer = [letter for letter in reversed(stored_axes) if letter in "ZCT"]
    steps = steps_of(image) if image.unit == MICROMETRE else {}
    pixels = _add(
        node,
        "Pixels",
        ID="Pixels:0",
        DimensionOrder="XY" + "".join(dict.fromkeys([*outer, *"ZCT"])),
        Type=_PIXEL_TYPES.get(dtype.name, dtype.name),
        Interleaved="true" if sizes["S"] > 1 else None,
        TimeIncrement=image.time_step,
        SizeC=sizes["C"] * sizes["S"],
        **{f"Size{letter}": sizes[letter] for letter in "XYZT"},
        **{f"PhysicalSize{letter}": step for letter, step in steps.items()},
        **{f"PhysicalSize{letter}Unit": MICROMETRE for letter in steps},
    )
    listed = {
        "Name": image.channel_names,
        "EmissionWavelength": image.optics.emission,
        "ExcitationWavelength": image.optics.excitation,
    }
    for channel in range(sizes["C"]):
        known = {key: each[channel] for key, each in listed.items() if len(each) == sizes["C"]}
        _add(pixels, "Channel", ID=f"Channel:0:{channel}", SamplesPerPixel=sizes["S"], **known)
    _add(pixels, "TiffData", IFD=0, PlaneCount=sizes["T"] * sizes["C"] * sizes["Z"])


def _add(parent: Element, tag: str, /, **attributes: object) -> Element:
    given = {key: str(value) for key, value in attributes.items() if value is not None}
    return SubElement(parent, tag, {k: _NOT_IN_XML.sub("\ufffd", v) for k, v in given.items()})


def _attributes(element: Element | None) -> Mapping[str, str]:
    return {} if element is None else element.attrib


def _nanometres(channel: Mapping[str, str], key: str) -> float | None:
    return positive(micrometres(channel.get(key), channel.get(f"{key}Unit", "nm")), 1e3)
