"""The reader `pras`: system files of NREL's Probabilistic Resource Adequacy Suite."""

from pathlib import Path

from attrs import frozen

from relsim_formats._cells.limits import MAX_BYTES
from relsim_framework import ReaderPlugin, System, located

_MAX_FILE_BYTES = 8 * MAX_BYTES


@frozen(kw_only=True)
class Pras(ReaderPlugin):
    """A `.pras` file of version 0.5 to 0.8."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Go by the suffix."""
        return path.suffix.lower() == ".pras" and path.is_file()

    def read(self, path: Path) -> System:
        """Return the system, set up to be simulated as PRAS would."""
        from relsim_formats._hdf5 import extracted
        from relsim_formats._pras.file import contents_of
        from relsim_formats._pras.system import SystemBuilder

        with located(path):
            return SystemBuilder(extracted(path, contents_of, _MAX_FILE_BYTES)).system(path.stem)
