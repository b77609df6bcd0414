"""The errors that reach users as one message, without a traceback."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """The user's study, system or command is wrong. The message names the place and remedy."""


class RunError(RuntimeError):
    """A valid run could not go on: a worker died, say, or the disk is full."""


class OutOfTime(RunError):  # noqa: N818 (a signal that is usually caught, like StopIteration)
    """A phase of a run has used its share of `stop.max_seconds`."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the likely spelling of `word`, or else what is known."""
    names = {name.lower(): name for name in known}
    if close := get_close_matches(word.lower(), names, n=1):
        return f"Did you mean '{names[close[0]]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {listing(names.values())}."


def listing(names: Iterable[str], most: int = 20) -> str:
    """Join names for a message, cutting a long list short."""
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of the message of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
