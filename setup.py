"""Adds what ROS needs to a pip install: messages, node executables and the share folder.

They are built where the ROS wheels, CMake and a compiler are at hand. Elsewhere the install is pure
Python, which is enough for the library and the `qcbound` command. colcon does not use this file.
"""

import os
import shutil
import subprocess
import sys
import zlib
from importlib.util import find_spec
from pathlib import Path

from setuptools import Command, Distribution, setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).parent.resolve()


def ros_wheels_prefix() -> Path | None:
    """Where the ROS wheels are, if messages can be built with them."""
    generator = find_spec("rosidl_generator_py")
    if not (generator and generator.origin and find_spec("ros_wheels_bootstrapper")):
        return None
    if not (shutil.which("cmake") and shutil.which("make") and shutil.which("c++")):
        print("qcbound_ros: no ROS messages will be built without cmake, make and c++", file=sys.stderr)
        return None
    return next(
        folder for folder in Path(generator.origin).parents if (folder / "share/ament_index").is_dir()
    )


PREFIX = ros_wheels_prefix()


def cmake_install(source: Path, build: Path, staging: Path) -> None:
    libraries = [PREFIX / "lib", *PREFIX.glob("lib/python*/site-packages/ros_*.libs")]
    environment = os.environ | {
        "AMENT_PREFIX_PATH": str(PREFIX),
        "CMAKE_PREFIX_PATH": str(PREFIX),
        "LD_LIBRARY_PATH": os.pathsep.join(map(str, libraries)),
    }
    options = {
        "BUILD_TESTING": "OFF",
        "CMAKE_INSTALL_PREFIX": staging,
        "Python3_EXECUTABLE": sys.executable,
        "QCBOUND_WHEEL": "ON",
    }
    defines = [f"-D{name}={value}" for name, value in options.items()]
    for arguments in (
        ["-S", source, "-B", build, "-Wno-dev", "--no-warn-unused-cli", *defines],
        ["--build", build, "--parallel", str(os.cpu_count() or 1), "--target", "install"],
    ):
        subprocess.run(["cmake", *arguments], env=environment, check=True)


class InstallRos(Command):
    """Installs CMake's output as the wheel's data, so it lands beside that of the ROS wheels."""

    user_options = ()

    def initialize_options(self) -> None:
        self.install_dir = None

    def finalize_options(self) -> None:
        self.set_undefined_options("install", ("install_data", "install_dir"))

    def run(self) -> None:
        if PREFIX is None:
            return
        build = ROOT / "build" / f"wheel-{zlib.crc32(bytes(PREFIX)):08x}"
        staging = build / "staging"
        shutil.rmtree(staging, ignore_errors=True)
        cmake_install(ROOT, build / "qcbound_ros", staging)
        cmake_install(ROOT / "compat/tf2_msgs", build / "tf2_msgs", staging)
        for placeholder in staging.glob("lib/python*/site-packages/qcbound_ros/__init__.py"):
            placeholder.unlink()
        unwanted = shutil.ignore_patterns("__pycache__", "*.egg-info", "*.c")
        shutil.copytree(staging, self.install_dir, ignore=unwanted, dirs_exist_ok=True)


class BuildWithDefinitions(build_py):
    """Copies the .msg files into the package, for `qcbound_ros.definitions`."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            self.copy_tree("msg", os.path.join(self.build_lib, "qcbound_ros", "_msg"))


class RosDistribution(Distribution):
    def has_ext_modules(self) -> bool:
        return PREFIX is not None

    has_data_files = has_data = has_ext_modules  # An editable install asks by the second name.


setup(distclass=RosDistribution, cmdclass={"build_py": BuildWithDefinitions, "install_data": InstallRos})
