import pytest

from tests.support.commands import Operator


@pytest.fixture
def operator(serve, tmp_path):
    return Operator(serve, tmp_path)
