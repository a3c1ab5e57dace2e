import pytest

from rgmwm.sensors.logs import read_log


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Write text or bytes to a file, and read that."""
    folder = tmp_path_factory.mktemp("logs")

    def write_and_read(content, name="log.csv", **options):
        path = folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, **options)

    return write_and_read
