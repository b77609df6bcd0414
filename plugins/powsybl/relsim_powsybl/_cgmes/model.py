"""A model's objects from all its files, checked to be whole, and pypowsybl's network of them."""

import io
import logging
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from types import SimpleNamespace
from typing import Any

from relsim_framework import InputError, located
from relsim_powsybl._cgmes import classes
from relsim_powsybl._cgmes.document import CimObject, Document

_NEEDED = {"EQ": "equipment", "SSH": "steady-state hypothesis"}
_ORDER = "EQ", "EQ_BD", "TP_BD", "SSH", "TP", "SV"
_REFERENCES = "ConnectivityNode", "TopologicalNode", "BaseVoltage", "ConductingEquipment"
_INVERTER_TAG = re.compile(rb"(</?\w+:)%s(?=[\s>])" % classes.INVERTER.encode())
_PARAMETERS = {
    "iidm.import.cgmes.source-for-iidm-id": "mRID",
    "iidm.import.cgmes.convert-boundary": "false",
    "iidm.import.cgmes.convert-sv-injections": "false",
    "iidm.import.cgmes.use-detailed-dc-model": "false",
}


class Model:
    """The objects by their mRID, and the tables that pypowsybl makes of them."""

    def __init__(self, contents: Mapping[str, bytes]) -> None:
        self.objects: dict[str, CimObject] = {}
        self.skipped: list[str] = []
        """The files that are not CIM/XML."""
        self._kinds: dict[str, list[CimObject]] = defaultdict(list)
        documents = self._documents(contents)
        self._gather(documents)
        self._check_references()
        self.network = _load([(each.profiles, contents[name]) for name, each in documents.items()])
        self._open_idle_switches()

    def of(self, kinds: Collection[str]) -> Iterator[CimObject]:
        """Go through the objects of some classes."""
        return (each for kind in self._kinds if kind in kinds for each in self._kinds[kind])

    @property
    def kinds(self) -> list[str]:
        """The classes that the model has."""
        return list(self._kinds)

    def object(self, mrid: str | None) -> CimObject:
        """Return an object, or an empty one if pypowsybl made the element up."""
        return self.objects.get(mrid or "") or CimObject(mrid or "", "", is_defined=False)

    def is_in_service(self, mrid: str) -> bool:
        """Say whether neither it nor its generating unit is marked as out of service."""
        both = self.object(mrid), self.object(self.object(mrid).values.get("GeneratingUnit"))
        return all(each.values.get("inService", "").lower() != "false" for each in both)

    def rows(self, table: str, **options: Any) -> list[Any]:
        """Return one of pypowsybl's tables, with each row's cells as attributes."""
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of columns
            frame = getattr(self.network, f"get_{table}")(all_attributes=True, **options)
        cells = frame.sort_index().reset_index().to_dict("records")  # whatever the files' order
        return [SimpleNamespace(**row) for row in cells]

    def _documents(self, contents: Mapping[str, bytes]) -> dict[str, Document]:
        documents, seen = {}, set()
        for name, data in contents.items():
            if data in seen:  # as when a zip file lies beside what was unpacked from it
                continue
            seen.add(data)
            with located(name):
                document = Document(data)
                if document.objects and not document.profiles:
                    raise InputError("its heading (FullModel) names no profile. Is it CGMES?")
            if not document.is_rdf:
                self.skipped.append(name)
            elif document.profiles - {"other"}:
                documents[name] = document
        superseded = {each for document in documents.values() for each in document.supersedes}
        kept = {name: each for name, each in documents.items() if each.id not in superseded}
        for profile, title in _NEEDED.items():
            if not any(profile in each.profiles for each in kept.values()):
                raise InputError(
                    f"there is no {title} profile ({profile}). Name a zip file or folder that "
                    "holds all of the model's files."
                )
        return kept

    def _gather(self, documents: Mapping[str, Document]) -> None:
        """Join what the profiles say of each object. The hypothesis overrides the results."""
        sources: dict[tuple[str, str], str] = {}
        for profile in "EQ_BD", "TP_BD", "EQ", "SV", "TP", "SSH":
            for name, document in documents.items():
                for each in document.objects if _main(document.profiles) == profile else ():
                    first = sources.setdefault((profile, each.id), name)
                    if first != name and (profile == "SSH" or each.kind in classes.EQUIPMENT):
                        raise InputError(
                            f"{first} and {name} both describe {self.object(each.id).name!r:.60}. "
                            "Keep the files of one version and one time only."
                        )
                    whole = self.objects.setdefault(each.id, each)
                    whole.values |= each.values
                    if whole is each and profile in ("SSH", "TP") and not each.is_defined:
                        each.kind = ""
        for each in self.objects.values():
            self._kinds[each.kind].append(each)
        for each in self.of(classes.EQUIPMENT - classes.CONVERTERS):
            is_injection = each.kind.endswith(("Load", "Consumer", "Machine", "Supply"))
            if is_injection and "p" not in each.values and self.is_in_service(each.id):
                raise InputError(
                    f"no steady-state hypothesis (SSH) gives the power of {each.name!r:.60}. "
                    "Is a file missing?"
                )

    def _check_references(self) -> None:
        for each in self.of({"Terminal", "VoltageLevel", "TopologicalNode"}):
            for name in _REFERENCES:
                if (target := each.values.get(name)) and target not in self.objects:
                    raise InputError(
                        f"the {each.kind} {each.name!r:.60} refers to the {name} {target:.60}, "
                        "which no file defines. If it is in the boundary set, add that to the "
                        "model or name it in system.boundary."
                    )
        for each in self.of({"Terminal"}):
            owner = self.object(each.values.get("ConductingEquipment"))
            if owner.kind in classes.EQUIPMENT and not each.values.keys() & _REFERENCES[:2]:
                raise InputError(
                    f"a terminal of {owner.name!r:.60} is at no node. A bus-branch model needs its "
                    "topology profile (TP)."
                )

    def _open_idle_switches(self) -> None:
        if idle := {
            each.id for each in self.of(classes.SWITCHES) if not self.is_in_service(each.id)
        }:
            found = [each.id for each in self.rows("switches") if each.id in idle]
            self.network.update_switches(id=found, open=[True] * len(found))


def _main(profiles: Collection[str]) -> str:
    return next(each for each in _ORDER if each in profiles)


def _load(documents: list[tuple[set[str], bytes]]) -> Any:
    """Pypowsybl goes by the files' names. It skips inverters, but places them if renamed."""
    logging.getLogger("powsybl").addHandler(logging.NullHandler())
    import pypowsybl

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for number, (profiles, data) in enumerate(documents):
            name = f"model_{number}_{_main(profiles)}_.xml"
            archive.writestr(name, _INVERTER_TAG.sub(rb"\1EnergySource", data))
    try:
        return pypowsybl.network.load_from_binary_buffer(packed, _PARAMETERS)
    except pypowsybl.PyPowsyblError as error:
        cause = " ".join(str(error).split())
        raise InputError(f"pypowsybl cannot convert this model: {cause:.300}") from None
