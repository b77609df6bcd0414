"""Readers for PSS/E and CGMES files."""

from collections.abc import Mapping
from pathlib import Path

from attrs import frozen
from relsim_formats import Draft, Reader

from relsim_framework import InputError, ReaderPlugin, hookimpl, located, option, read_text
from relsim_powsybl._cgmes.files import holds_cgmes

__all__ = ["Cgmes", "Psse"]

_MAX_PSSE_BYTES = 128 << 20


@frozen(kw_only=True)
class Psse(Reader):
    """A PSS/E power flow case: a `.raw` file of version 32 to 35, or a `.rawx` file."""

    rating_sets: tuple[int, ...] = option(
        (1, 2, 3), "Which of a branch's ratings are the continuous, long-term and short-term ones."
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if len(self.rating_sets) != 3 or not all(1 <= each <= 12 for each in self.rating_sets):
            raise InputError("rating_sets must be three numbers from 1 to 12, such as [4, 5, 6].")

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Go by the suffix. Take saved cases too, in order to say how to export them."""
        return path.suffix.lower() in (".raw", ".rawx", ".sav") and not path.is_dir()

    def draft(self, path: Path) -> Draft:
        """Read the case."""
        from relsim_powsybl._psse import raw, rawx
        from relsim_powsybl._psse.network import draft_of

        if path.suffix.lower() == ".sav":
            raise InputError(f"{path}: only PSS/E reads a saved case. Export it as RAW or RAWX.")
        text = read_text(path, _MAX_PSSE_BYTES)
        with located(path):
            parse = rawx.parse if text.lstrip().startswith("{") else raw.parse
            return draft_of(parse(text), path.stem, self.rating_sets)


@frozen(kw_only=True)
class Cgmes(Reader):
    """A CGMES model of version 2.4.15 or 3: a zip file or a folder of its profiles."""

    boundary: str | Path | None = option(None, "The boundary set, if it is kept apart.")

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Look for CIM/XML files, which may be zipped."""
        return holds_cgmes(path)

    def draft(self, path: Path) -> Draft:
        """Read the model."""
        from relsim_powsybl._cgmes.files import documents_in
        from relsim_powsybl._cgmes.model import Model
        from relsim_powsybl._cgmes.network import draft_of

        documents = documents_in([path, *([Path(self.boundary)] if self.boundary else [])])
        with located(path):
            name = path.name if path.is_dir() else path.stem
            return draft_of(Model(documents), name, has_series=bool(self.series))


@hookimpl
def relsim_readers() -> Mapping[str, type[ReaderPlugin]]:
    """Register the formats."""
    return {"psse": Psse, "cgmes": Cgmes}
