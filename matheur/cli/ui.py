"""`matheur ui`."""

import os
from typing import Annotated

from typer import Option

from matheur.cli.output import Exit, say
from matheur.errors import InputError

LOOPBACK = "127.0.0.1"


def ui(
    port: Annotated[int, Option("--port", min=1, max=65535, help="The port on this machine.")] = 5000,
) -> Exit:
    """Serve MLflow's interface, to this machine only."""
    import socket

    from matheur.runtime.processes import kill_tree, start_module
    from matheur.tracking.store import mlflow_environment, sqlite_file, tracking_uri, without_password

    uri = tracking_uri()
    if uri.startswith(("http://", "https://")):
        say(f"Runs go to a server, which has its own interface: {without_password(uri)}")
        return Exit.OK
    if (file := sqlite_file(uri)) and not file.exists():
        raise InputError(f"{file}: no runs are logged here; solve first, or go to the folder where you did")
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError as error:
        raise InputError(f"--port {port}: {os.strerror(error.errno or 0)}; choose another") from None
    say(f"Open http://{LOOPBACK}:{port} once the server is up. Ctrl-C ends it.")
    # In the environment, where no other user can read a password. Nothing here needs MLflow's job runner.
    settings = {"MLFLOW_BACKEND_STORE_URI": uri, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    arguments = ["server", "--host", LOOPBACK, "--port", str(port), "--workers", "1"]
    server = start_module("mlflow", mlflow_environment() | settings, *arguments)
    try:
        return Exit.FAILED if server.wait() else Exit.OK
    except KeyboardInterrupt:
        return Exit.OK
    finally:
        kill_tree(server)
