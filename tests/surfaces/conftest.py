import pytest
from cli.conftest import mewls_command  # noqa: F401

import mewls
from surfaces import scenes


@pytest.fixture(scope="session")
def points():
    return scenes.scatter(0)


@pytest.fixture(scope="session")
def surface(points):
    return mewls.fit_surface(*points[:3])
