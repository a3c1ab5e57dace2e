import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from rgmwm.sensors.logs import bags, read_log
from rgmwm.sensors.logs.bags import decode
from tests.sensors.logs.samples import KEYS, STAMPS, VALUES, assert_is_sample

IMU, STRING = "sensor_msgs/msg/Imu", "std_msgs/msg/String"
ROS1, ROS2 = get_typestore(Stores.ROS1_NOETIC), get_typestore(Stores.ROS2_HUMBLE)
DELAY = 1234
KINDS = ["ros1", "sqlite3", "mcap"]


def serialized(store, stamp, values, frame="imu", little=True, covariance=0.5):
    types = store.types
    time = types["builtin_interfaces/msg/Time"](*divmod(int(stamp), 10**9))
    vector = types["geometry_msgs/msg/Vector3"]
    message = types[IMU](
        types["std_msgs/msg/Header"](*([7] if store is ROS1 else []), time, frame),
        types["geometry_msgs/msg/Quaternion"](0.1, 0.2, 0.3, 0.4),
        np.full(9, -1.0),
        vector(*values[:3]),
        np.full(9, 0.25),
        vector(*values[3:]),
        np.full(9, covariance),
    )
    if store is ROS1:
        return bytes(store.serialize_ros1(message, IMU))
    return bytes(store.serialize_cdr(message, IMU, little_endian=little))


def write_bag(
    path, kind, topics=("/imu",), stamps=STAMPS, compression=None, frames=None, **fields
):
    """Write the sample to the first topic, and its multiples to the others."""
    if kind == "ros1":
        store, writer = ROS1, rosbag1.Writer(path)
    else:
        plugin = rosbag2.StoragePlugin[kind.upper()]
        store, writer = ROS2, rosbag2.Writer(path, version=9, storage_plugin=plugin)
    if compression:
        writer.set_compression(*compression)
    with writer:
        chatter = writer.add_connection("/chatter", STRING, typestore=store)
        writer.write(chatter, int(STAMPS[0]), b"\0\1\0\0\1\0\0\0\0")
        for times, topic in enumerate(topics, 1):
            connection = writer.add_connection(topic, IMU, typestore=store)
            for recorded, stamp, row in zip(STAMPS, stamps, VALUES, strict=True):
                own = {"frame": next(frames)} if frames else {}
                data = serialized(store, stamp, times * row, **fields, **own)
                writer.write(connection, int(recorded) + DELAY, data)
    return path


@given(
    st.lists(
        st.tuples(
            st.integers(0, 2**31 * 10**9 - 1),
            st.lists(st.floats(), min_size=6, max_size=6),
            st.text("ab/é", max_size=17),
            st.booleans(),
        ),
        min_size=1,
        max_size=5,
    ),
    st.sampled_from([ROS1, ROS2]),
)
def test_messages_are_decoded_as_rosbags_does(fields, store):
    raw = [serialized(store, *each) for each in fields]
    stamps, values, frames = decode(raw, store is ROS1)
    assert frames == {each[2] for each in fields}
    deserialize = store.deserialize_ros1 if store is ROS1 else store.deserialize_cdr
    for data, stamp, row in zip(raw, stamps, values.T, strict=True):
        message = deserialize(data, IMU)
        assert stamp == message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
        vectors = message.angular_velocity, message.linear_acceleration
        np.testing.assert_array_equal(
            row, [getattr(v, a) for v in vectors for a in "xyz"]
        )


@pytest.mark.parametrize(
    "change", [lambda d: d[:-8], lambda d: d + bytes(8), lambda d: d[:9]]
)
def test_a_message_of_another_layout_is_refused(change):
    with pytest.raises(ValueError, match="sensor_msgs/Imu"):
        decode([change(serialized(ROS2, 0, VALUES[0]))], False)


@pytest.mark.parametrize("kind", KINDS)
def test_a_bag_is_read_whatever_its_name_and_not_changed(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(bags, "_BATCH", 7)
    path = write_bag(tmp_path / "recording", kind)

    def contents():
        return {
            file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()
        }

    before, log = contents(), read_log(path)
    assert_is_sample(log)
    assert (log.name, log.topic, log.notes) == ("recording", "/imu", ())
    assert contents() == before


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_ros2_bags_file_is_read_with_or_without_its_folder(kind, tmp_path):
    folder = write_bag(tmp_path / "bag", kind)
    (file,) = folder.glob("bag*")
    assert_is_sample(read_log(file))
    assert_is_sample(read_log(folder / "metadata.yaml"))
    (folder / "metadata.yaml").unlink()
    assert_is_sample(read_log(folder))
    assert_is_sample(read_log(file.rename(tmp_path / "alone.dat")))


@pytest.mark.parametrize(
    ("kind", "compression"),
    [
        ("ros1", [rosbag1.Writer.CompressionFormat.LZ4]),
        ("sqlite3", [rosbag2.CompressionMode.FILE, rosbag2.CompressionFormat.ZSTD]),
        ("sqlite3", [rosbag2.CompressionMode.MESSAGE, rosbag2.CompressionFormat.ZSTD]),
        ("mcap", [rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD]),
    ],
)
def test_a_compressed_bag_is_read(kind, compression, tmp_path):
    assert_is_sample(
        read_log(write_bag(tmp_path / "bag", kind, compression=compression))
    )


@pytest.mark.parametrize("kind", KINDS)
def test_one_of_several_topics_must_be_chosen(kind, tmp_path):
    path = write_bag(tmp_path / "bag", kind, ["/imu/raw", "/imu/data"])
    for topic in (None, "/chatter"):
        with pytest.raises(
            ValueError, match=r"\(--topic\) from '/imu/data', '/imu/raw'"
        ):
            read_log(path, topic=topic)
    log = read_log(path, topic="imu/raw")
    assert_is_sample(log)
    assert log.topic == "/imu/raw"


def test_a_bag_without_an_imu_lists_its_topics(tmp_path):
    with pytest.raises(ValueError, match="no topic of sensor_msgs/Imu.*'/chatter'"):
        read_log(write_bag(tmp_path / "bag", "ros1", []))


def test_unset_stamps_give_way_to_the_time_of_recording(tmp_path):
    log = read_log(write_bag(tmp_path / "bag", "mcap", stamps=0 * STAMPS))
    assert_is_sample(log, stamps=STAMPS + DELAY)


def test_a_sensor_that_the_messages_disown_is_left_out(tmp_path):
    log = read_log(write_bag(tmp_path / "bag", "mcap", covariance=-1.0))
    assert list(log.axes) == KEYS[:3]


def test_a_driver_in_other_units_can_be_overridden(tmp_path):
    log = read_log(write_bag(tmp_path / "bag", "ros1"), accelerometer_unit="g")
    np.testing.assert_allclose(log.axes["accelerometer", "z"], 9.80665 * VALUES[:, 5])


@pytest.mark.parametrize("kind", KINDS)
def test_a_bag_that_was_cut_off_names_the_remedy(kind, tmp_path, read):
    path = write_bag(tmp_path / "bag", kind)
    content = (path if kind == "ros1" else next(path.glob("bag*"))).read_bytes()
    with pytest.raises(ValueError, match="reindex"):
        read(content[: len(content) // 2])


def test_without_rosbags_the_extra_is_named(tmp_path, monkeypatch):
    path = write_bag(tmp_path / "bag", "ros1")
    monkeypatch.setitem(sys.modules, "rosbags", None)
    with pytest.raises(ImportError, match=r'pip install "rgmwm\[ros\]"'):
        read_log(path)


@pytest.mark.parametrize("kind", KINDS)
def test_two_frames_on_a_topic_are_refused(kind, tmp_path):
    path = write_bag(tmp_path / "bag", kind, frames=iter(["left"] * 39 + ["right"]))
    with pytest.raises(ValueError, match="frame_id is 'left', 'right'"):
        read_log(path)


def test_the_first_headers_may_be_unset(tmp_path):
    stamps = STAMPS * (np.arange(len(STAMPS)) > 2)
    log = read_log(write_bag(tmp_path / "bag", "ros1", stamps=stamps))
    assert_is_sample(log, slice(3, None))
    assert "unset" in log.notes[0]


def test_a_bag_is_read_by_its_compressed_file(tmp_path):
    compression = rosbag2.CompressionMode.FILE, rosbag2.CompressionFormat.ZSTD
    folder = write_bag(tmp_path / "bag", "sqlite3", compression=compression)
    (file,) = folder.glob("*.db3.zstd")
    assert_is_sample(read_log(file))
    (folder / "metadata.yaml").unlink()
    for path in (file, folder):
        with pytest.raises(ValueError, match="zstd -d"):
            read_log(path)


def test_mcap_of_ros1_is_not_called_damaged(tmp_path, read):
    (file,) = write_bag(tmp_path / "bag", "mcap").glob("*.mcap")
    with pytest.raises(ValueError, match=r"ROS 1 messages.*\.bag that it came from"):
        read(file.read_bytes().replace(b"ros2", b"ros1", 1))
