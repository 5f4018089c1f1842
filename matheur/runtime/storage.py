"""Where a plan's operation is kept."""

import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np

from matheur.model.fields import Floats

MEMORY_BYTES = 64 << 20


class OperationStore(Mapping[int, Floats]):
    """Each node's operation, as scenario x column. What exceeds `MEMORY_BYTES` waits in a temporary file."""

    def __init__(self, nodes: Mapping[int, Floats] | None = None) -> None:
        self._entries: dict[int, Floats | int] = {}  # an array, or where it starts in the file
        self._bytes = 0
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()
        for node, columns in (nodes or {}).items():
            self.put(node, columns)

    def put(self, node: int, columns: Floats) -> None:
        self._bytes += columns.nbytes
        self._entries[node] = columns = columns.view()
        columns.flags.writeable = False  # a plan stays as it was verified
        if self._bytes <= MEMORY_BYTES:
            return
        with self._lock:
            try:
                if self._file is None:
                    self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - lives as long as the store
                    weakref.finalize(self, self._file.close)
                start = self._file.seek(0, 2)
                np.save(self._file, columns)
                self._entries[node] = start
            except OSError:
                pass  # on a full disk it stays in memory

    def __getitem__(self, node: int) -> Floats:
        entry = self._entries[node]
        if not isinstance(entry, int):
            return entry
        assert self._file is not None
        with self._lock:
            self._file.seek(entry)
            return np.load(self._file)

    def __iter__(self) -> Iterator[int]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __reduce__(self) -> tuple[Any, ...]:
        return OperationStore, (dict(self),)
