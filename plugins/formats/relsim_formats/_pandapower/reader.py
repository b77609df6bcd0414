"""pandapower networks. Files are read as plain data, so that no class they name is built."""

import re
from pathlib import Path
from typing import Any

from attrs import frozen

from relsim_formats._cells.files import WORKBOOKS, sheets_of
from relsim_formats._cells.limits import MAX_BYTES
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.reader import Reader
from relsim_formats._pandapower.branches import add_branches
from relsim_formats._pandapower.files import Saved, in_json, in_memory, in_workbook
from relsim_formats._pandapower.net import Net
from relsim_formats._pandapower.units import add_generators, add_loads, add_stores
from relsim_framework import InputError, System, located, read_text

_MARKS = re.compile(b'pandapower|"_object"|"_module"')
_PICKLES = ".p", ".pkl", ".pickle"


@frozen(kw_only=True)
class Pandapower(Reader):
    """A pandapower network, as saved by `to_json` or `to_excel`."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Take pandapower's JSON and workbooks, and pickles in order to refuse them."""
        if path.suffix.lower() == ".json" and path.is_file():
            with located(path):
                return bool(_MARKS.search(_start(path).replace(b"\0", b"")))
        if path.suffix.lower() in WORKBOOKS and path.is_file():
            names = {sheet.key for sheet in sheets_of(path)}
            return "bus" in names and bool(names & {"parameters", "dtypes", "extgrid"})
        return path.suffix.lower() in _PICKLES

    def draft(self, path: Path) -> Draft:
        """Read the network's tables."""
        if path.suffix.lower() in _PICKLES:
            raise InputError(
                f"{path}: a pickle can run code, and is not read. Save it with to_json."
            )
        if path.suffix.lower() in WORKBOOKS:
            saved = in_workbook(path)
            with located(path):
                return _draft(saved, path.stem)
        text = read_text(path, MAX_BYTES)
        with located(path):
            return _draft(in_json(text), path.stem)


def from_pandapower(net: Any, **options: Any) -> System:
    """Return the system of a pandapower network. `options` are the reader's, such as `outages`."""
    return Pandapower(**options).completed(_draft(in_memory(net), ""), "the pandapower network")


def _start(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(1 << 16)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}).") from None


def _draft(saved: Saved, name: str) -> Draft:
    base_mva, own = saved.setting("sn_mva", 1), saved.settings.get("name")
    draft = Draft(name=own if own and isinstance(own, str) else name, base_mva=base_mva)
    net = Net(saved.tables, draft)
    add_loads(net)
    add_generators(net)
    add_stores(net)
    add_branches(net, base_mva, saved.setting("f_hz", 50))
    net.warn_of_the_rest()
    if saved.unknown:
        draft.warn("These tables are not known, and not modelled", *saved.unknown, risk="either")
    return draft
