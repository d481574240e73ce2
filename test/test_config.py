from pathlib import Path

import pytest
import yaml

from qcbound_ros.config import dump_settings, load_settings, load_with_monitor
from qcbound_ros.nav.schema import ParameterError, updated, values
from qcbound_ros.settings import Settings

EXPECTED = updated(Settings(), {"bounds.rate": 5.0, "imu.gyro_bias_walk": 1e-3})
BODY = "{bounds: {rate: 5}, imu.gyro_bias_walk: 1e-3}"
MANY = ", ".join(f"k{i}: 1" for i in range(1000))


@pytest.fixture
def load(tmp_path):
    def from_text(text, *assignments, encoding="utf-8"):
        (tmp_path / "robot.yaml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "robot.yaml", assignments)

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        BODY,
        "bounds:\r\n  rate: '5'\r\nimu:\r\n  gyro_bias_walk: .001\r\ngnss:\r\n",
        f"/**:\n  ros__parameters: {BODY}",
        f"nav_node:\n  ros__parameters: {BODY}",
        f"/robot/nav_node:\n  ros__parameters: {BODY}",
        f"robot:\n  nav_node:\n    ros__parameters: {BODY}",
        f"renamed:\n  ros__parameters: {BODY}\nlidar:\n  ros__parameters: {{rpm: 600}}",
        f"nav_node:\n  ros__parameters: {BODY}\n/**:\n  ros__parameters: {{bounds.rate: 1.0}}",
        f"safety_monitor:\n  ros__parameters: {{limits.lateral: 1}}\nnav_node:\n  ros__parameters: {BODY}",
        f"/**:\n  ros__parameters:\n    <<: {BODY}\n    use_sim_time: true\n    limits.lateral: 1.0\n"
        "    play.rate: 2.0\n    qos_overrides:\n      /imu/data: {subscription: {depth: 5}}",
    ],
)
def test_every_layout_gives_the_same_settings(load, text):
    assert load(text) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(load, encoding):
    assert load(f"# 5° für die Straße\n{BODY}", encoding=encoding) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "imu:\n  gyro_bais_walk: 1",
            "line 2: unknown parameter imu.gyro_bais_walk; did you mean imu.gyro_bias_walk",
        ),
        ("bounds:\n  rate: 1\n  rate: 2", "rate is given twice, on lines 2 and 3"),
        ("bounds:\n  rate: 1\nbounds.rate: 2", "bounds.rate is given twice, on lines 2 and 3"),
        ("bounds.rate: 1,5", "bounds.rate must be a finite number, not '1,5'"),
        ("bounds.rate:", "bounds.rate must be a finite number"),
        ("gnss.lever_arm: [0,5, 0, 0]", "gnss.lever_arm must be three numbers"),
        ("limits.horizontl: 1", "unknown parameter limits.horizontl"),
        ("nav_node:\n  ros_parameters:\n    bounds.rate: 1", "ROS spells it ros__parameters"),
        ("bounds:\n\trate: 1", "line 2: not valid YAML.*plain spaces"),
        ("bounds:\n  rate:\xa0 1", "line 1: .*plain spaces, not '.xa0'"),
        ("bounds.rate=5", "must hold lines such as"),
        ("", "is empty"),
        ("a: &a {b: *a}", "nested too deeply"),
        pytest.param("a: " + "[" * 5000, "nested too deeply", id="deep"),
        pytest.param(
            "a0: &a0 {x: 1}\n" + "".join(f"a{i + 1}: &a{i + 1} {{x: *a{i}, y: *a{i}}}\n" for i in range(30)),
            "more than 50000 entries",
            id="aliases",
        ),
        pytest.param(
            f"a: &a {{{MANY}}}\nb: {{<<: [{'*a, ' * 1000}]}}", "more than 50000 entries", id="merges"
        ),
        pytest.param(f"? {'x' * 100_000}\n: {{{MANY}}}", "more than 50000 entries", id="long name"),
        pytest.param(
            "x: {ros__parameters: {a0: &a0 [1], "
            + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}], " for i in range(60))
            + "}}\nnav_node: {ros__parameters: {gnss.lever_arm: *a60}}",
            "gnss.lever_arm must be three numbers",
            id="lists",
        ),
        ("bounds: {<<: {rate: 1, rate: 2}}", "rate is given twice"),
        ("bounds:\n  <<: 5", "line 2: not valid YAML: expected a mapping"),
        ("[a]: 1", "line 1: a name must be plain text"),
        ("\x01\x02", "not YAML"),
        pytest.param("#" * 1_000_001, "the limit is 1 MB", id="long"),
        (
            f"/a/nav_node: {{ros__parameters: {BODY}}}\n/b/nav_node: {{ros__parameters: {BODY}}}",
            "several nodes",
        ),
        ("a: {ros__parameters: {x: 1}}\nb: {ros__parameters: {y: 1}}", "no section for nav_node"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(load, text, message):
    with pytest.raises(ParameterError, match=message):
        load(text)


def test_a_value_is_read_as_its_parameter_and_not_as_yaml_would(load):
    settings = load(
        "frames: {map: no, odom: 010, base: 2024-01-01}\nbounds.rate: 010\n"
        "gnss.lever_arm: !!python/tuple [0, 1, 2]\n---\n"
    )
    assert (settings.frames.map, settings.frames.odom, settings.frames.base) == ("no", "010", "2024-01-01")
    assert (settings.bounds.rate, settings.gnss.lever_arm) == (10, (0, 1, 2))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ParameterError, match=r"cannot read .*absent\.yaml"):
        load_settings(tmp_path / "absent.yaml")


def test_assignments_win_over_the_file(load):
    settings = load(BODY, "bounds.rate=2", "gnss.lever_arm=[0, 0.05, 1]", "vehicle.model:='car'")
    assert (settings.bounds.rate, settings.gnss.lever_arm, settings.vehicle.model) == (2, (0, 0.05, 1), "car")
    with pytest.raises(ParameterError, match="NAME=VALUE"):
        load_settings(None, ["bounds.rate"])


def test_dumped_settings_load_unchanged_and_have_the_types_that_ros_wants(load):
    changes = values(Settings()) | {"bounds.rate": 5, "imu.gyro_bias_walk": 1e-5, "frames.map": 'no: "1" #'}
    text = dump_settings(changes, {"bounds.rate": "two\nlines: 1"}, header="From a\rfile")
    assert load(text) == updated(Settings(), changes)
    groups = yaml.safe_load(text)["/**"]["ros__parameters"]
    assert type(groups["bounds"]["rate"]) is type(groups["imu"]["gyro_bias_walk"]) is float
    assert load(dump_settings({})) == Settings()


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("config/*.yaml")), ids=lambda p: p.name
)
def test_each_preset_gives_the_values_that_it_states(path):
    loaded = values(load_settings(path))
    for section in yaml.safe_load(path.read_text()).values():
        for group, fields in section["ros__parameters"].items():
            for field, value in fields.items():
                if f"{group}.{field}" in loaded:
                    assert loaded[f"{group}.{field}"] == (tuple(value) if isinstance(value, list) else value)


def test_mappings_that_merge_each_other_many_times_are_read_at_once(load):
    """Followed naively, these merges would take 9 ** 11 steps. The first of several sources wins."""
    lines = ["other_node:", "  ros__parameters:", "    m0: &m0 {rate: 5}", "    late: &late {rate: 7}"]
    lines += [f"    m{i}: &m{i} {{<<: [{', '.join([f'*m{i - 1}'] * 9)}]}}" for i in range(1, 12)]
    lines += ["nav_node:", "  ros__parameters:", "    bounds: {<<: [*m11, *late]}"]
    assert load("\n".join(lines)).bounds.rate == 5.0


def section(node, body):
    return f"{node}: {{ros__parameters: {{{body}}}}}\n"


@pytest.mark.parametrize(
    "text",
    [
        "limits: {lateral: 2}",
        "safety_monitor: {limits: {lateral: 2}}",
        section("/**", "limits.lateral: 2") + section("nav_node", "limits.lateral: 9"),
        section("/robot/safety_monitor", "limits.lateral: 2") + section("/**", "limits.lateral: 9"),
        section("renamed", "limits.lateral: 2")
        + section("planner", "limits.speed: 9")
        + section("nav_node", "bounds.rate: 1"),
    ],
)
def test_the_monitors_values_come_from_the_sections_that_ros_would_give_it(tmp_path, text):
    (tmp_path / "robot.yaml").write_text(text)
    settings, monitor = load_with_monitor(tmp_path / "robot.yaml", ["bounds.rate=5", "monitor.timeout=1"])
    assert (settings.bounds.rate, monitor) == (5, {"limits.lateral": 2, "monitor.timeout": 1})


def test_a_bad_or_doubtful_value_for_the_monitor_is_refused_unless_it_is_set(tmp_path):
    path = tmp_path / "robot.yaml"
    for text, message in (
        (section("safety_monitor", "limits.laterl: 1"), "line 1: .*did you mean limits.lateral"),
        ("limits.lateral: -1", "line 1: limits.lateral must be between"),
        (
            "".join(section(f"/{n}/safety_monitor", f"limits.lateral: {n}") for n in "12"),
            "monitors that differ",
        ),
    ):
        path.write_text(text)
        with pytest.raises(ParameterError, match=message):
            load_with_monitor(path, [])
    assert load_with_monitor(path, ["limits.lateral=3"])[1] == {"limits.lateral": 3}
