"""The door to PyPSA: import it, keep it quiet and offline, and copy its networks."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from matheur.errors import InputError

Network: TypeAlias = Any  # a `pypsa.Network`
OLDEST_VERSION = (1, 4)


@contextmanager
def using_pypsa() -> Iterator[Any]:
    """The module `pypsa`, without its update check, its log and its warnings."""
    remedy = 'install it with: pip install "pypsa>=1.4"'
    logger, root, guard = logging.getLogger("pypsa"), logging.getLogger(), logging.NullHandler()
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    root.addHandler(guard)  # or else each new network sets up the logging of the whole program
    try:
        with warnings.catch_warnings():
            for category in (DeprecationWarning, FutureWarning, RuntimeWarning):
                warnings.simplefilter("ignore", category)
            try:
                import pypsa
            except ImportError as error:
                raise InputError(f"a PyPSA network needs PyPSA ({error}); {remedy}") from None
            if tuple(map(int, pypsa.__version__.split(".")[:2])) < OLDEST_VERSION:
                raise InputError(f"PyPSA {pypsa.__version__} is too old, since 1.4 is needed; {remedy}")
            with pypsa.option_context("general.allow_network_requests", False):
                yield pypsa
    finally:
        root.removeHandler(guard)
        logger.setLevel(level)


def inputs_of(component: Any) -> Any:
    """The rows of a component's table of attributes that a user may set."""
    return component.defaults[component.defaults["status"].str.strip().str.startswith("Input")]


def copy_of(network: Network) -> Network:
    """A deep copy without the optimisation model, on which `network.copy()` fails after a solve."""
    model = getattr(network, "_model", None)
    return copy.deepcopy(network, {} if model is None else {id(model): None})
