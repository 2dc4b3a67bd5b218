"""Random streams addressed by name, so that no draw depends on what else was computed."""

from hashlib import sha256

import numpy as np


def stream(seed: int, *address: str | int) -> np.random.Generator:
    """Return the generator that belongs to this seed and address."""
    digest = sha256("/".join(map(str, (seed, *address))).encode()).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest, "big")))
