"""Undo the byte shuffle that XISF and HDF5 apply before they compress."""

import numpy as np


def unshuffled(stored: bytes, item_size: int) -> bytes:
    """The items' first bytes were stored first, then their second; a remainder was left alone."""
    end = len(stored) - len(stored) % item_size
    planes = np.frombuffer(stored, np.uint8, end).reshape(item_size, -1)
    return planes.T.tobytes() + stored[end:]
