import pytest

from tests.support.inventories import Roads


@pytest.fixture
def roads(tmp_path):
    return Roads(tmp_path)
