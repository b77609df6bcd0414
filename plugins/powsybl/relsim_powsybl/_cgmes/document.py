"""Checks one CIM/XML file and lists its objects, before pypowsybl is given any of it."""

import math
import re
from functools import cache
from urllib.parse import unquote_plus
from xml.parsers import expat

from relsim_framework import InputError

_MAX_DEPTH = 32
_STRIDE = 2 << 20
"""The parser takes a time that grows as the square of a tag's or comment's length."""
_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns# "
_PROFILES = {
    "EquipmentBoundary": "EQ_BD",
    "TopologyBoundary": "TP_BD",
    "EquipmentCore": "EQ",
    "CoreEquipment": "EQ",
    "SteadyStateHypothesis": "SSH",
    "Topology": "TP",
    "StateVariables": "SV",
}
"""Those that bear on a power flow, by a word in their URI."""
_NUMBER_NAMES = (
    "p q r x bch gch b g ratedU ratedS maxP minP maxQ minQ maxOperatingP minOperatingP value "
    "normalValue nominalVoltage step sections targetValue bPerSection ratedE storedE baseS "
    "activePower reactivePower targetPpcc"
)
_NUMBERS = frozenset(_NUMBER_NAMES.split())
_FLAGS = frozenset({"connected", "open", "inService"})


class CimObject:
    """An object, with each property by the last part of its name, such as `maxP`."""

    __slots__ = "id", "is_defined", "kind", "values"

    def __init__(self, mrid: str, kind: str, *, is_defined: bool) -> None:
        self.id, self.kind, self.is_defined = mrid, kind, is_defined
        self.values: dict[str, str] = {}

    @property
    def name(self) -> str:
        """Its name, or else its id."""
        return self.values.get("name") or self.id

    def number(self, name: str, default: float = 0.0) -> float:
        """Return a property that is a number."""
        return float(self.values.get(name) or default)


class Document:
    """A file's profiles and objects. One that is not RDF has none."""

    def __init__(self, data: bytes) -> None:
        self.profiles: set[str] = set()
        self.id, self.supersedes = "", set[str]()
        self.objects: list[CimObject] = []
        self.is_rdf = False
        self._depth, self._text, self._is_heading = 0, list[str](), False
        self._open = CimObject("", "", is_defined=False)
        self._parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        try:
            for start in range(0, len(data), _STRIDE):
                self._has_moved = len(data) - start < _STRIDE
                parser.Parse(data[start : start + _STRIDE], False)
                if not self._has_moved:
                    raise self._error(f"no element starts within the limit of {_STRIDE >> 20} MiB.")
            parser.Parse(b"", True)
        except InputError:
            raise
        except (expat.ExpatError, ValueError, LookupError) as error:
            raise InputError(f"this is not valid XML, and may be cut short ({error}).") from None

    def _error(self, cause: str) -> InputError:
        return InputError(f"line {self._parser.CurrentLineNumber}: {cause}")

    def _refuse_doctype(self, *_: object) -> None:
        raise self._error("a DOCTYPE, which can define entities, is not allowed. Remove it.")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth, self._has_moved = self._depth + 1, True
        self._text.clear()
        if self._depth == 3:
            if (resource := attributes.get(f"{_RDF}resource")) is not None:
                self._text.append(identifier(resource))
        elif self._depth == 2 and self.is_rdf:
            kind, new = _last_part(tag), attributes.get(f"{_RDF}ID")
            if kind == "DifferenceModel":
                raise self._error("this is a difference model. Export the whole model.")
            mrid = identifier(new or attributes.get(f"{_RDF}about", ""))
            self._open, self._is_heading = (
                CimObject(mrid, kind, is_defined=bool(new)),
                kind == "FullModel",
            )
            if self._is_heading:
                self.id = mrid
            else:
                self.objects.append(self._open)
        elif self._depth == 1:
            self.is_rdf = tag == f"{_RDF}RDF"
        elif self._depth > _MAX_DEPTH:
            raise self._error(f"this is nested deeper than the limit of {_MAX_DEPTH}.")

    def _end(self, tag: str) -> None:
        self._depth -= 1
        if self._depth != 2 or not self.is_rdf:
            return
        name, text = _last_part(tag), "".join(self._text).strip()
        if self._is_heading and name == "profile":
            self.profiles |= {next((v for k, v in _PROFILES.items() if k in text), "other")}
        elif self._is_heading and name == "Supersedes":
            self.supersedes.add(text)
        elif self.profiles - {"other"}:
            if name in _NUMBERS and not _is_number(text):
                raise self._error(f"{name} must be a number, not {text!r:.40}.")
            if name in _FLAGS and text.lower() not in ("true", "false"):
                raise self._error(f"{name} must be true or false, not {text!r:.40}.")
            self._open.values[name] = text


def identifier(reference: str) -> str:
    """Return the mRID in a reference, as pypowsybl has it."""
    return unquote_plus(reference.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_"))


@cache
def _last_part(tag: str) -> str:
    return re.split("[ .]", tag)[-1]


def _is_number(text: str) -> bool:
    try:
        return "_" not in text and not math.isnan(float(text))
    except ValueError:
        return False
