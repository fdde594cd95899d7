"""Reading a table from its text."""

from dinoed.files.tables.cells import FileSettings
from dinoed.files.tables.sensor_files import read_sensors


def read(tmp_path, content, measured=False, **settings):
    (tmp_path / "wells.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_sensors(tmp_path / "wells.csv", FileSettings(**settings), measured)
