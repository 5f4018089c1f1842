"""Checkpoints: a search's plan, bound, cuts and clusters as plain arrays in one `.npz` file."""

import json
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from matheur.errors import InputError, warn
from matheur.model.fields import Floats
from matheur.program.units import Units
from matheur.runtime.run import Plan, Run
from matheur.runtime.storage import OperationStore
from matheur.version import __version__

FORMAT = 2  # 1 lacks the units, which followed from the problem by a fixed rule

Header = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A search as it was saved, in the units of its program. Format 1 names only the objective's `unit`."""

    units: Units | None
    unit: float | None
    bound: float
    state: Mapping[str, Floats]
    plan: Plan | None
    version: str | None = None  # of the package that wrote it, from 1.6.1 on
    start: Floats | None = None  # node x element: levels to try first, where the plan no longer holds


def write_checkpoint(path: Path, run: Run, fingerprints: Header, units: Units) -> bool:
    """Replace the checkpoint in one step. A failure warns, and leaves the one before."""
    plan, bound, state = run.plan, run.bound, run.state
    header = {"format": FORMAT, "version": __version__, **fingerprints, "units": dict(units.functions)}
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with zipfile.ZipFile(partial, "w") as archive:

            def store(name: str, array: Any) -> None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)

            archive.writestr("header.json", json.dumps(header))
            store("bound", bound)
            for name, array in units.arrays().items():
                store(f"units/{name}", array)
            for name, array in state.items():
                store(f"state/{name}", array)
            if plan is not None:
                store("objective", plan.objective)
                store("values", plan.values)
                for node in plan.operation:
                    store(f"operation/{node}", plan.operation[node])
        partial.replace(path)
    except OSError as error:
        warn(f"{path}: no checkpoint was written: {error}")
        if partial.exists():
            partial.unlink()
        return False
    return True


def read_checkpoint(path: Path, belongs: Callable[[Header], bool]) -> Checkpoint:
    """What a checkpoint holds, if its header says that it `belongs` to the problem."""
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read("header.json"))
            if header["format"] not in range(1, FORMAT + 1):
                raise InputError(
                    f"{path}: checkpoint format {header['format']!r} is newer than {FORMAT}; upgrade matheur"
                )
            if not belongs(header):
                raise InputError(
                    f"{path}: this checkpoint is of another problem; solve without resuming, "
                    "and start from the saved plan if the problem has only changed"
                )
            if archive.testzip() is not None or any(member.compress_type for member in archive.infolist()):
                raise ValueError("its content has been altered")

            def load(name: str) -> Any:
                with archive.open(f"{name}.npy") as member:
                    return np.lib.format.read_array(member, allow_pickle=False)

            names = [name.removesuffix(".npy") for name in archive.namelist()]

            def folder(prefix: str) -> Iterator[tuple[str, Any]]:
                return ((name.removeprefix(prefix), load(name)) for name in names if name.startswith(prefix))

            plan = units = None
            if "values" in names:
                operation = OperationStore()
                for node, columns in folder("operation/"):
                    operation.put(int(node), columns)
                plan = Plan(float(load("objective")), load("values"), operation)
            if header["format"] > 1:
                units = Units(**dict(folder("units/")), functions=dict(header["units"]))
            bound, state = float(load("bound")), dict(folder("state/"))
            return Checkpoint(units, header.get("unit"), bound, state, plan, header.get("version"))
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: there is no checkpoint to resume from; solve without resuming") from None
    except (
        OSError,
        EOFError,
        KeyError,
        OverflowError,
        TypeError,
        ValueError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path}: the checkpoint is damaged ({error}); solve without resuming") from None
