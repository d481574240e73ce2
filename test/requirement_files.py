"""Reads lists of requirements as pip does, for a given Python on Linux x86_64."""

from packaging.requirements import Requirement


def applying(lines, python):
    environment = {
        "python_version": python,
        "python_full_version": f"{python}.0",
        "sys_platform": "linux",
        "platform_machine": "x86_64",
        "extra": "",
    }
    return [item for item in map(Requirement, lines) if not item.marker or item.marker.evaluate(environment)]


def requirements(path, python):
    found = []
    for line in path.read_text().splitlines():
        if line.startswith("-r "):
            found += requirements(path.with_name(line.removeprefix("-r ")), python)
        elif text := line.partition("#")[0].strip():
            found += applying([text], python)
    return found
