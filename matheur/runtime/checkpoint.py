"""Checkpoints: a search's plan, bound, cuts and clusters as plain arrays in one `.npz` file."""

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from matheur.errors import InputError, warn
from matheur.program.program import Program
from matheur.runtime.run import Plan, Run
from matheur.runtime.storage import OperationStore

FORMAT = 1


def write_checkpoint(path: Path, run: Run, fingerprint: str) -> bool:
    """Replace the checkpoint in one step. A failure warns, and leaves the one before."""
    plan, bound, state = run.plan, run.bound, run.state
    header = {"format": FORMAT, "fingerprint": fingerprint, "unit": run.scale}  # of its objective and bound
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with zipfile.ZipFile(partial, "w") as archive:

            def store(name: str, array: Any) -> None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)

            archive.writestr("header.json", json.dumps(header))
            store("bound", bound)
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


def read_checkpoint(path: Path, run: Run, fingerprint: str, program: Program) -> None:
    """Give `run` what a checkpoint of this same problem holds."""
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read("header.json"))
            if header["format"] != FORMAT:
                raise InputError(
                    f"{path}: checkpoint format {header['format']!r} is not {FORMAT}; upgrade matheur"
                )
            if header["fingerprint"] != fingerprint:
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
            run.state = {
                name.removeprefix("state/"): load(name) for name in names if name.startswith("state/")
            }
            run.bound = float(load("bound"))
            if "values" in names:
                values, operation = load("values"), OperationStore()
                for node in program.operations:
                    block = program.block_of(node)
                    operation.put(node, load(f"operation/{node}").reshape(block.scenarios, block.width))
                run.offer(Plan(float(load("objective")), values.reshape(program.model.width), operation))
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: there is no checkpoint to resume from; solve without resuming") from None
    except (
        OSError,
        EOFError,
        KeyError,
        TypeError,
        ValueError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path}: the checkpoint is damaged ({error}); solve without resuming") from None
