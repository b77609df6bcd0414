"""Random streams, keyed by name so that one component's draws never disturb another's."""

from hashlib import blake2b

import numpy as np
from attrs import field, frozen


def stream_key(*names: str | int) -> int:
    """Return a 64-bit key that is the same for the same names on every machine."""
    text = "\0".join(map(str, names)).encode(errors="surrogatepass")
    return int.from_bytes(blake2b(text, digest_size=8).digest(), "little")


@frozen(eq=False)
class Streams:
    """A family of independent random streams. All of a run's randomness comes from one."""

    seed: int
    _open: dict[str, np.random.Generator] = field(factory=dict, init=False, repr=False)

    def rng(self, name: str) -> np.random.Generator:
        """Return the stream of that name. Asking again continues it."""
        if name not in self._open:
            self._open[name] = np.random.default_rng(stream_key(self.seed, "rng", name))
        return self._open[name]

    def child(self, *names: str | int) -> "Streams":
        """Return a family independent of this one. Asking again starts it afresh."""
        return Streams(stream_key(self.seed, "child", *names))
