"""pandapower networks. Files are read as plain data, so that no class they name is built."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from attrs import frozen

from relsim_formats._cells.files import parse_json
from relsim_formats._cells.limits import MAX_BYTES
from relsim_formats._cells.table import Table, table_of
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.reader import Reader
from relsim_formats._pandapower.branches import add_branches
from relsim_formats._pandapower.net import Net
from relsim_formats._pandapower.units import add_loads, add_units
from relsim_framework import InputError, System, located, read_text

_OF_NO_EFFECT = "res_", "_", "measurement", "pwl_cost", "poly_cost", "group"
_PICKLES = ".p", ".pkl", ".pickle"


@frozen(kw_only=True)
class Pandapower(Reader):
    """A pandapower network, as saved by `to_json`."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Take JSON that starts as pandapower's does, and pickles in order to refuse them."""
        if path.suffix.lower() == ".json" and path.is_file():
            with located(path):
                return bool(re.search(b'pandapower|"_object"', _start(path).replace(b"\0", b"")))
        return path.suffix.lower() in _PICKLES

    def draft(self, path: Path) -> Draft:
        """Read the network's tables."""
        if path.suffix.lower() in _PICKLES:
            raise InputError(
                f"{path}: a pickle can run code, and is not read. Save it with to_json."
            )
        text = read_text(path, MAX_BYTES)
        with located(path):
            net = _unwrapped(parse_json(text))
            if not isinstance(net, dict):
                raise InputError("this is not a network that pandapower's to_json wrote.")
            frames = {name: _unwrapped(value) for name, value in net.items() if _is_frame(value)}
            return _draft({n: _table(n, frame) for n, frame in frames.items()}, net, path.stem)


def from_pandapower(net: Any, **options: Any) -> System:
    """Return the system of a pandapower network. `options` are the reader's, such as `outages`."""
    frames = {name: value for name, value in net.items() if hasattr(value, "columns")}
    tables = {name: _table(name, frame.to_dict("split")) for name, frame in frames.items()}
    return Pandapower(**options).completed(_draft(tables, net, ""), "the pandapower network")


def _start(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(1024)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}).") from None


def _is_frame(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") == "DataFrame"


def _unwrapped(value: Any) -> Any:
    content = value.get("_object") if isinstance(value, dict) else None
    return parse_json(content) if isinstance(content, str) else content


def _table(name: str, frame: Any) -> Table | None:
    if name.startswith(_OF_NO_EFFECT) or name.endswith("geodata"):
        return None
    given: Any = frame if isinstance(frame, dict) else {}
    columns, data, index = map(given.get, ("columns", "data", "index"))
    if not (_are_lists([columns, data, index]) and _are_lists(data)):
        raise InputError(f"the table '{name}' is not as pandapower's to_json writes it.")
    return table_of(f"table {name}", columns, data, index) if index else None


def _are_lists(values: Any) -> bool:
    return all(isinstance(value, list) for value in values)


def _draft(tables: Mapping[str, Table | None], net: Mapping[str, Any], name: str) -> Draft:
    base_mva, hz = (_setting(net, key, usual) for key, usual in (("sn_mva", 1), ("f_hz", 50)))
    own = net.get("name")
    draft = Draft(name=own if own and isinstance(own, str) else name, base_mva=base_mva)
    network = Net({name: table for name, table in tables.items() if table}, draft)
    add_units(network)
    add_loads(network)
    add_branches(network, base_mva, hz)
    if unread := network.unread() + ["profiles"] * ("profiles" in net):
        draft.note("These tables are not modelled", *unread)
    return draft


def _setting(net: Mapping[str, Any], key: str, usual: float) -> float:
    value = net.get(key, usual)
    try:
        number = float(value["_object"] if isinstance(value, dict) else value)
    except (TypeError, ValueError, KeyError, OverflowError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"{key} must be a number above 0.")
    return number
