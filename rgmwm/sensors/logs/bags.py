"""A topic of Imu messages in a ROS bag or an MCAP file, as a table.

Only the frame's name varies in length. After it come 37 doubles: an orientation, an
angular velocity and a linear acceleration, each followed by its covariance.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.sensors.logs.files import kind_of
from rgmwm.sensors.logs.frames import FrameTable
from rgmwm.sensors.logs.table import offered, option

COLUMNS = [
    f"{vector}.{axis}"
    for vector in ("angular_velocity", "linear_acceleration")
    for axis in "xyz"
]
_DOUBLES = 37
_VECTORS = (13, 25)
# ROS 1 begins with a sequence number, and ROS 2 with four bytes that name the encoding.
_SECONDS, _NANOSECONDS, _NAME_LENGTH, _NAME = 4, 8, 12, 16
_ENCODING = 4
# ROS 2 may pad a message to a multiple of four bytes.
_MOST_PADDING = 3


def _field(data: Array, places: Array, dtype: str, big_endian: Array) -> Array:
    """Return the number at one place in each message."""
    size = np.dtype(dtype).itemsize
    raw = np.lib.stride_tricks.sliding_window_view(data, size)[places]
    raw[big_endian] = raw[big_endian, ::-1]
    return raw.view(f"<{dtype}")[:, 0]


def decode(messages: Sequence[bytes], ros1: bool) -> tuple[Array, Array, set[str]]:
    """Return the stamps in nanoseconds, a row for each of ``COLUMNS``, and the frames.

    Raises
    ------
    ValueError
        If a message does not have the layout.
    """
    lengths = np.fromiter(map(len, messages), np.int64, len(messages))
    if lengths.min() < _NAME + 8 * _DOUBLES:
        raise ValueError("a message is too short for sensor_msgs/Imu")
    starts = np.cumsum(lengths) - lengths
    data = np.frombuffer(b"".join(messages), np.uint8)
    encoding = np.ones(len(starts), np.uint8) if ros1 else data[starts + 1]
    big = encoding == 0
    body = _NAME + _field(data, starts + _NAME_LENGTH, "u4", big).astype(np.int64)
    names = {m[_NAME:end] for m, end in zip(messages, body.tolist(), strict=True)}
    frames = {name.rstrip(b"\0").decode(errors="replace") for name in names}
    if not ros1:
        body += (_ENCODING - body) % 8
    spare = lengths - body - 8 * _DOUBLES
    if (
        encoding.max() > 1
        or spare.min() < 0
        or spare.max() > (0 if ros1 else _MOST_PADDING)
    ):
        raise ValueError("a message does not have the layout of sensor_msgs/Imu")
    seconds = _field(data, starts + _SECONDS, "u4" if ros1 else "i4", big)
    stamps = seconds.astype(np.int64) * 10**9 + _field(
        data, starts + _NANOSECONDS, "u4", big
    )
    rows = []
    for vector in _VECTORS:
        x, y, z, covariance = (
            _field(data, starts + body + 8 * (vector + n), "f8", big) for n in range(4)
        )
        # A covariance that begins with -1 says that there is no such measurement.
        rows += [np.where(covariance == -1, np.nan, axis) for axis in (x, y, z)]
    return stamps, np.array(rows), frames


_IMU = "sensor_msgs/msg/Imu"
_BATCH = 2**14
# In MCAP, the profile follows the signature and the type and size of the header.
_PROFILE = 17


def _reader_classes(name: str) -> dict[str, Any]:
    """Return rosbags' reader of each kind. Its own choice goes by the suffix."""
    try:
        from rosbags import rosbag1, rosbag2
        from rosbags.rosbag2.storage_mcap import McapReader
        from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader
    except ImportError as error:
        raise ImportError(
            f'{name} is a ROS bag, which needs rosbags: pip install "rgmwm[ros]".'
        ) from error
    return {
        "ros1": rosbag1.Reader,
        "ros2": rosbag2.Reader,
        "mcap": McapReader,
        "sqlite": Sqlite3Reader,
    }


def _parts(path: Path) -> list[Path]:
    """Return the bag's folder if it is described, or else its files in order."""
    if not path.is_dir():
        # Only the description tells of a bag's other files, and of its compression.
        metadata = path.with_name("metadata.yaml")
        listing = metadata.read_text("utf-8", "replace") if metadata.is_file() else ""
        ours = re.search(rf"(?<![\w.-]){re.escape(path.name)}(?![\w.-])", listing)
        if kind_of(path) == "zstd" and not ours:
            raise ValueError(
                f"{path.name} is compressed, and no metadata.yaml beside it lists it "
                "as a ROS 2 bag's. Unpack it with `zstd -d`, and give that file."
            )
        return [path.parent if ours or kind_of(path) == "ros2" else path]
    if (path / "metadata.yaml").is_file():
        return [path]
    # A recording that was killed has no description.
    files = [each for each in path.iterdir() if each.suffix in (".db3", ".mcap")]
    if packed := [*path.glob("*.db3.zstd"), *path.glob("*.mcap.zstd")]:
        return _parts(packed[0])
    if len({re.sub(r"_\d+$", "", each.stem) for each in files}) != 1:
        raise ValueError(
            f"{path} is a folder, but not one ROS 2 bag: it has no metadata.yaml. Give "
            "the path of one log."
        )
    return sorted(files, key=lambda each: (len(each.name), each.name))


def _check_profile(path: Path) -> None:
    """Refuse an MCAP file of other messages than ROS 2's, which is not damaged."""
    with path.open("rb") as file:
        file.seek(_PROFILE)
        size = int.from_bytes(file.read(4), "little")
        profile = file.read(min(size, 16)).decode(errors="replace")
    if profile != "ros2" and len(profile) == size:
        what = "ROS 1 messages" if profile == "ros1" else "no ROS 2 messages"
        first = (
            "Give the .bag that it came from, or export" if profile == "ros1" else ""
        )
        raise ValueError(
            f"{path.name} holds {what} (its MCAP profile is {profile!r}), and MCAP is "
            f"read only with ROS 2's. {first or 'Export'} the sensor's topic as CSV."
        )


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Name the remedy for whatever rosbags and its decompressors raise."""
    try:
        yield
    except PermissionError:
        raise
    except Exception as error:
        raise ValueError(
            f"{path.name} cannot be read as a ROS bag ({str(error).rstrip('.')}). If "
            "its recording was cut off, mend a copy with `rosbag reindex`, "
            "`ros2 bag reindex` or `mcap recover`."
        ) from error


def _choose_topic(connections: list[Any], wanted: str | None, name: str) -> str:
    topics = sorted({c.topic for c in connections if c.msgtype == _IMU})
    if not topics:
        others = offered(sorted({c.topic for c in connections})) or "none"
        raise ValueError(
            f"{name} has no topic of sensor_msgs/Imu. Its topics are {others}. Export "
            "the sensor's topic as CSV, and give that."
        )
    if wanted is not None:
        found = [
            topic for topic in topics if topic.strip("/") == str(wanted).strip("/")
        ]
        problem = f"has no Imu topic {wanted!r}"
    else:
        # A topic may be advertised and never used.
        found = (
            sorted({c.topic for c in connections if c.msgcount} & set(topics)) or topics
        )
        problem = f"has {len(found)} Imu topics"
    if not found or (wanted is None and len(found) > 1):
        raise ValueError(
            f"{name} {problem}. Choose with {option('topic')} from "
            f"{offered(found or topics)}."
        )
    return found[0]


def _batches(
    reader: Any, topic: str, ros1: bool, bar: Any
) -> Iterator[tuple[Array, Array, set[str], Array]]:
    """Yield what `decode` gives, and the times of recording."""
    ours = [c for c in reader.connections if (c.topic, c.msgtype) == (topic, _IMU)]
    messages = reader.messages(ours) if ours else iter(())
    while batch := list(islice(messages, _BATCH)):
        decoded = decode([bytes(message[2]) for message in batch], ros1)
        bar.update(len(batch))
        yield *decoded, np.array([message[1] for message in batch], np.int64)


def read_bag(path: Path, topic: str | None, progress: bool) -> tuple[FrameTable, str]:
    """Return the messages of the bag's Imu topic, and the topic's name."""
    parts = _parts(path)
    for part in parts:
        if kind_of(part) == "mcap":
            _check_profile(part)
    classes, ros1 = _reader_classes(path.name), kind_of(path) == "ros1"
    readers = []
    from tqdm import tqdm

    with ExitStack() as stack:
        with _explained(path):
            for part in parts:
                readers.append(classes[kind_of(part)](part))
                readers[-1].open()
                stack.callback(readers[-1].close)
        connections = [each for reader in readers for each in reader.connections]
        chosen = _choose_topic(connections, topic, path.name)
        total = sum(each.msgcount for each in connections if each.topic == chosen)
        bar = tqdm(desc="Reading", total=total, unit_scale=True, disable=not progress)
        with bar, _explained(path):
            batches = [b for each in readers for b in _batches(each, chosen, ros1, bar)]
    if not batches:
        raise ValueError(
            f"The topic {chosen!r} of {path.name} is empty. Record it again."
        )
    if len(frames := sorted(set().union(*(batch[2] for batch in batches)))) > 1:
        raise ValueError(
            f"The topic {chosen!r} of {path.name} mixes several sensors: its frame_id "
            f"is {offered(frames)}. Give each a topic of its own, or export the rows "
            "of one as CSV."
        )
    stamps, values, recorded = (
        np.concatenate([batch[part] for batch in batches], -1) for part in (0, 1, 3)
    )
    columns = {
        "header.stamp": stamps.view("M8[ns]"),
        "bag time": recorded.view("M8[ns]"),
    }
    frame = pd.DataFrame(columns | dict(zip(COLUMNS, values, strict=True)), copy=False)
    table = FrameTable(frame, path.resolve().name, None)
    reason = "the only one of Imu messages" if topic is None else "as given"
    table.readings.append(("Topic", f"{chosen} ({reason})"))
    if parts == [path.parent]:
        table.readings.append(
            ("Bag", f"all of the folder {path.resolve().parent.name}")
        )
    return table, chosen
