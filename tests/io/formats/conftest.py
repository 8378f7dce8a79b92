import pytest

from parlqcd.io.formats import FORMATS
from tests.io.formats.samples import write_alone


@pytest.fixture(scope="session")
def sound(tmp_path_factory):
    """The bytes of one configuration in each format."""
    folder = tmp_path_factory.mktemp("sound")
    return {format: write_alone(folder / format, format) for format in FORMATS}
