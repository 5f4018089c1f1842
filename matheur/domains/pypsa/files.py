"""Reading a network from netCDF or from a CSV folder, through PyPSA."""

import os
import tempfile
from pathlib import Path
from typing import Any

from matheur import limits
from matheur.domains.pypsa.csv_folder import write_plain_copy
from matheur.domains.pypsa.library import Network, copy_of
from matheur.domains.pypsa.names import unmark
from matheur.domains.pypsa.versions import Saved, keep_meaning
from matheur.errors import InputError


def own_network(pypsa: Any, given: Any) -> Network:
    """A network that may be changed: a copy of the user's, or the one in a file or folder."""
    if isinstance(given, pypsa.Network):
        return copy_of(given)
    if not isinstance(given, str | os.PathLike):
        kind = type(given).__name__
        raise InputError(f"the network is a {kind}; give a pypsa.Network, a .nc file or a CSV folder")
    path = Path(given)
    if not os.path.exists(path):
        raise InputError(f"{path}: there is no such file or folder")
    network = pypsa.Network()
    try:
        if path.is_dir():
            with tempfile.TemporaryDirectory() as copy:
                saved = write_plain_copy(path, Path(copy), network)
                network.import_from_csv_folder(copy)
            unmark(network)
        else:
            limits.FILE_SIZE.check(path.stat().st_size, path)
            network.import_from_netcdf(path)
            saved = _saved_in(path)
    except InputError:
        raise
    except Exception as error:  # netCDF, xarray and pandas each have their own kinds
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:160]}"
        raise InputError(
            f"{path}: PyPSA cannot read this ({cause}); it is damaged or no network, so export it again"
        ) from None
    if network.c.buses.static.empty:
        raise InputError(f"{path}: this holds no buses, so it is no PyPSA network; export it again")
    keep_meaning(network, saved, path)
    return network


def _saved_in(path: Path) -> Saved:
    import netCDF4  # comes with PyPSA

    with netCDF4.Dataset(path) as file:
        return Saved(str(getattr(file, "network_pypsa_version", "")), set(file.variables))
