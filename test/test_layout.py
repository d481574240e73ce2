"""The import rules of docs/architecture.md, and that the declared dependencies are those in use."""

import ast
import configparser
import re
import subprocess
import sys
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "qcbound_ros"
MAY_IMPORT = {
    "jit": set(),
    "bounds": {"jit"},
    "nav": {"jit", "bounds"},
    "sim": {"nav"},
    "safety": {"nav"},
    "messages": {"nav", "safety"},
    "recordings": {"nav", "safety", "messages", "settings", "tf_mounting", "definitions"},
    "analysis": {"jit", "nav", "bounds", "sim", "safety", "messages", "recordings", "settings", "config"},
}
DISTRIBUTIONS = {"yaml": "PyYAML", "backports": "backports.zstd"}


def imports_of(path, root=ROOT):
    """The absolute name of everything that a file imports, inside functions and for type checking too."""
    found = set()
    package = ".".join(path.relative_to(root).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            found.update(f"{module}.{alias.name}" for alias in node.names)
    return found


def imports(folder):
    return {name for path in folder.rglob("*.py") for name in imports_of(path)}


def module_graph(package):
    """For each module, those that it imports."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        names = imports_of(path, package.parent)
        graph[module] = {name if name in paths else name.rpartition(".")[0] for name in names}
    return graph


def folder_graph(package):
    """The same among the files and subfolders of each folder, where a subfolder counts as one."""
    graph = defaultdict(set)
    for module, imported in module_graph(package).items():
        for other in imported:
            pairs = enumerate(zip(module.split("."), other.split("."), strict=False), 1)
            if depth := next((depth for depth, (ours, theirs) in pairs if ours != theirs), None):
                graph[".".join(module.split(".")[:depth])].add(".".join(other.split(".")[:depth]))
    return graph


def circle(graph):
    """Names of which each is imported by the next, back to the first; empty if there are none."""
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def is_ros(top):
    return top in (
        "rclpy",
        "launch",
        "launch_ros",
        "ament_index_python",
        "robot_localization",
    ) or top.endswith(("_msgs", "_srvs", "_interfaces"))


def test_every_package_has_a_rule():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == {*MAY_IMPORT, "ros"}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_what_it_may(package):
    names = [name.split(".") for name in imports(PACKAGE / package)]
    ours = {parts[1] for parts in names if parts[0] == "qcbound_ros"}
    assert ours - {package, "__version__", "arrays"} <= MAY_IMPORT[package]
    assert not [parts for parts in names if is_ros(parts[0])]


def test_no_modules_import_each_other_in_a_circle():
    assert circle(module_graph(PACKAGE)) == []


def test_no_folders_import_each_other_in_a_circle():
    assert circle(folder_graph(PACKAGE)) == []


def test_the_certifier_lies_above_the_filter_and_below_the_tracking():
    graph = folder_graph(PACKAGE)
    inertial, certifier, tracking = (
        f"qcbound_ros.nav.{name}" for name in ("inertial", "certifier", "tracking")
    )
    assert inertial in graph[certifier] and certifier in graph[tracking]  # And there is no circle.


def test_a_circle_of_folders_is_found_although_their_modules_make_none(tmp_path):
    sources = {"a/high": "from ..b import low", "a/low": "", "b/high": "from ..a import low", "b/low": ""}
    for name, source in sources.items():
        (tmp_path / "top" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "top" / f"{name}.py").write_text(source)
    assert circle(module_graph(tmp_path / "top")) == []
    assert set(circle(folder_graph(tmp_path / "top"))) == {"top.a", "top.b"}


def test_a_hidden_circle_is_found(tmp_path):
    (tmp_path / "top" / "inner").mkdir(parents=True)
    (tmp_path / "top" / "a.py").write_text("def late():\n    from .inner import Name")
    (tmp_path / "top" / "inner" / "__init__.py").write_text("from . import b")
    (tmp_path / "top" / "inner" / "b.py").write_text("if TYPE_CHECKING:\n    import top.a")
    assert set(circle(module_graph(tmp_path / "top"))) == {"top.a", "top.inner", "top.inner.b"}


def importers(prefix):
    paths = [path for path in PACKAGE.rglob("*.py") if any(n.startswith(prefix) for n in imports_of(path))]
    return {path.relative_to(PACKAGE).as_posix() for path in paths}


def test_only_jit_knows_the_compiler():
    """The kernels' fingerprint covers that folder's source, but would miss an intrinsic elsewhere."""
    assert {path.partition("/")[0] for path in importers(("numba", "llvmlite"))} == {"jit"}


def test_whatever_turns_a_ledger_into_a_bound_is_plain_loops():
    in_bounds = {path for path in importers("qcbound_ros.jit.lanes") if path.startswith("bounds/")}
    assert in_bounds == {"bounds/ledger.py", "bounds/native.py"}


def test_the_navigator_touches_no_files():
    assert not {name.split(".")[0] for name in imports(PACKAGE / "nav")} & {
        "pathlib",
        "os",
        "io",
        "yaml",
        "csv",
    }


def test_the_dependencies_are_those_in_use():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    lines = (ROOT / "requirements.txt").read_text() + setup["options.extras_require"]["dask"]
    declared = set(re.findall(r"^[\w.-]+", lines, re.MULTILINE))
    tops = {name.split(".")[0] for name in imports(PACKAGE)} - {
        *sys.stdlib_module_names,
        "qcbound_ros",
        "compression",
    }
    assert {DISTRIBUTIONS.get(top, top) for top in tops if not is_ros(top)} == declared


def test_the_filter_and_replay_load_no_heavy_library():
    code = (
        "import sys, qcbound_ros.nav.navigator, qcbound_ros.bounds.pool, qcbound_ros.messages.outgoing;"
        "import qcbound_ros.analysis.replay.command;"
        "heavy = {'cvxpy', 'osqp', 'clarabel', 'plotly', 'matplotlib', 'rosbags'};"
        "heavy |= {'scipy.linalg', 'scipy.spatial'};"
        "print(*sorted(heavy & set(sys.modules)))"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert loaded.stdout.split() == []


@pytest.mark.parametrize("module", ["safety.monitor", "ros.safety_monitor"])
def test_the_safety_monitor_loads_nothing_compiled(module):
    if module.startswith("ros"):
        pytest.importorskip("rclpy")
    code = (
        f"import sys, qcbound_ros.{module};"
        "print(*sorted({'numba', 'llvmlite', 'qcbound_ros.jit', 'qcbound_ros.bounds'} & set(sys.modules)))"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert loaded.stdout.split() == []
