import pytest

from matheur.domains.pypsa.library import copy_of
from tests.domains.pypsa import networks


@pytest.fixture(scope="session")
def _town():
    pytest.importorskip("pypsa")
    return networks.town()


@pytest.fixture
def town(_town):
    """Demand is 40, 60, 100 and 80 for 10 hours each."""
    return copy_of(_town)


@pytest.fixture
def gas_town(town):
    town.generators.loc["sun", "active"] = False
    return town
