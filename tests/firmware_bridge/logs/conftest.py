import pytest

from fanet_firmware_bridge.logs import read_track


@pytest.fixture
def read(tmp_path):
    """Reads content from a file whose name says nothing of its format."""

    def read(content, **options):
        path = tmp_path / "flight"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_track(path, **options)

    return read
