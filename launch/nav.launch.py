"""The navigator and its safety monitor; with `play:=`, on a recording or a simulation.

`ros2` may run this on a Python that has none of the package's dependencies: import only the launch system.
"""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

PACKAGE = "qcbound_ros"
SHARE = FindPackageShare(PACKAGE)
TOPICS = {
    "imu_topic": "imu/data",
    "fix_topic": "gnss/fix",
    "velocity_topic": "gnss/velocity",
    "heading_topic": "gnss/heading",
    "odometry_topic": "wheel/odometry",
    "map_pose_topic": "pose/map",
    "pose_odometry_topic": "pose/odometry",
    "compass_topic": "imu/compass",
    "gyro_topic": "imu/gyro",
    "accel_topic": "imu/accel",
    "pose_topic": "initialpose",
}
ARGUMENTS = {
    "params_file": (PathJoinSubstitution([SHARE, "config", "nav.yaml"]), "Parameters of the nodes."),
    "monitor_params_file": (LaunchConfiguration("params_file"), "Another file for the safety monitor."),
    "namespace": ("", "Namespace of the nodes and their topics."),
    "namespace_tf": ("false", "Put tf and tf_static in the namespace too, as Nav2 does."),
    "use_sim_time": ("", "Take the time from /clock; if empty, as the files say. Always so with `play`."),
    "monitor": ("true", "Start the safety monitor."),
    "rviz": ("false", "Start RViz."),
    "play": ("", "A recording's path, or a scenario such as city, to play in place of the sensors."),
    "play_rate": ("1.0", "Speed of playing, as a multiple of real time."),
    "play_loop": ("false", "Play again and again."),
    **{name: (topic, f"Subscribe to this in place of {topic}.") for name, topic in TOPICS.items()},
}


def argument(name, kind):
    return ParameterValue(LaunchConfiguration(name), value_type=kind)


def nodes(context):
    source = LaunchConfiguration("play").perform(context)
    playing = bool(source)
    clock = {}
    if playing or LaunchConfiguration("use_sim_time").perform(context):
        clock["use_sim_time"] = playing or argument("use_sim_time", bool)
    remappings = [(topic, LaunchConfiguration(name)) for name, topic in TOPICS.items()]
    if IfCondition(LaunchConfiguration("namespace_tf")).evaluate(context):
        remappings += [("/tf", "tf"), ("/tf_static", "tf_static")]
    common = {"namespace": LaunchConfiguration("namespace"), "remappings": remappings, "output": "screen"}

    def ours(executable, file, parameters, **options):
        return Node(
            package=PACKAGE,
            executable=executable,
            # Given among `parameters`, a file that is missing would only be warned about.
            ros_arguments=["--params-file", LaunchConfiguration(file)],
            parameters=[parameters] if parameters else None,
            **common,
            **options,
        )

    playback = {
        "play.source": argument("play", str),
        "play.rate": argument("play_rate", float),
        "play.loop": argument("play_loop", bool),
    }
    return [
        ours("nav_node", "params_file", clock, arguments=[f"--play={source}"] if playing else None),
        ours(
            "safety_monitor",
            "monitor_params_file",
            clock,
            condition=IfCondition(LaunchConfiguration("monitor")),
        ),
        ours("play", "params_file", playback, condition=IfCondition(str(playing))),
        Node(
            package="rviz2",
            executable="rviz2",
            arguments=["-d", PathJoinSubstitution([SHARE, "rviz", "qcbound.rviz"])],
            parameters=[LaunchConfiguration("params_file"), clock],
            condition=IfCondition(LaunchConfiguration("rviz")),
            **common,
        ),
    ]


def generate_launch_description():
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=nodes)])
