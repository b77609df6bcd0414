"""The reader `pras`: system files of NREL's Probabilistic Resource Adequacy Suite."""

from pathlib import Path

from attrs import frozen

from relsim_formats._cells.limits import MAX_BYTES
from relsim_framework import InputError, ReaderPlugin, System, located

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
        import h5py

        from relsim_formats._pras.file import PrasFile
        from relsim_formats._pras.system import SystemBuilder

        with located(path):
            if not path.is_file():
                raise InputError("this is not a regular file.")
            if path.stat().st_size > _MAX_FILE_BYTES:
                raise InputError(f"the file is above the limit of {_MAX_FILE_BYTES >> 20} MiB.")
            try:
                with h5py.File(path, "r", locking=False) as file:
                    return SystemBuilder(PrasFile(file)).system(path.stem)
            except InputError:
                raise
            # h5py reports damage as any of these.
            except (
                OSError,
                LookupError,
                RuntimeError,
                TypeError,
                ValueError,
                OverflowError,
            ) as error:
                raise InputError(f"this is not a sound HDF5 file ({error}).") from None
