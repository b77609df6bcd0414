"""A sampled history as text, so that a result can keep it for a replay."""

import base64
import zlib

import numpy as np

from relsim_framework import InputError, Paths

_EVENT = np.dtype([("time_h", "<f8"), ("column", "<i4"), ("value", "<f8")])
_MOST_BYTES = 1 << 28


def as_text(paths: Paths, row: int) -> str:
    """Return the events of one path."""
    own = slice(*paths.offsets[row : row + 2])
    events = np.empty(own.stop - own.start, _EVENT)
    for name in _EVENT.names or ():
        events[name] = getattr(paths, name)[own]
    return base64.b64encode(events.tobytes()).decode()


def compressed(text: str) -> str:
    """Return what `as_text` gave in the form that a result keeps."""
    return base64.b64encode(zlib.compress(base64.b64decode(text))).decode()


def path_of(text: str, year: int, hours: float, width: int) -> Paths:
    """Return the path that `compressed` holds, for a system of `width` columns."""
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(text), _MOST_BYTES)
        events = np.frombuffer(data, _EVENT)
    except (ValueError, TypeError, zlib.error):
        raise InputError("the event's history is damaged.") from None
    time_h, column, value = (np.array(events[name]) for name in _EVENT.names or ())
    ordered = (np.diff(time_h, prepend=0, append=hours) >= 0).all() and np.isfinite(value).all()
    if not (ordered and ((column >= 0) & (column < width)).all()):
        raise InputError("the event's history does not fit the system, which may have changed.")
    offsets = np.array([0, len(events)])
    return Paths(offsets, time_h, column.astype(np.int64), value, np.array([year]), hours)
