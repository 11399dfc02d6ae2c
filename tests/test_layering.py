import ast
import graphlib
import subprocess
import sys
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "rsugis"
# A part may import only from the rows below its own.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"study"},
    {"plan", "planning"},
    {"output"},
    {"settings"},
    {"objectives"},
    {"places"},
    {"journeys", "radio"},
    {"results"},
    {"traffic"},
    {"city"},
    {"transit"},
    {"reading"},
    {"geometry", "solver", "sample"},
    {"arrays", "constants", "display", "errors", "progress"},
    {"folders"},
]
GIS_LIBRARIES = {"folium", "geopandas", "gtfs_kit", "osmium", "osmnx", "pyogrio", "pyproj", "shapely"}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
}


@cache
def imports_of(path):
    """Every module that a file imports, if only within a function or for its annotations."""
    nodes, names = [ast.parse(path.read_text("utf-8"))], []
    while nodes:
        node = nodes.pop()
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            submodules = [f"{node.module}.{alias.name}" for alias in node.names]
            names += [name if name in MODULES else node.module for name in submodules]
        else:
            nodes += [child for child in ast.iter_child_nodes(node) if not isinstance(child, ast.expr)]
    return names


def own_imports():
    """The graph of imports. The package itself is left out: it holds the version and the lazy exports."""
    modules = MODULES.keys() - {"rsugis"}
    return {name: modules.intersection(imports_of(MODULES[name])) for name in sorted(modules)}


def part(module):
    return module.split(".")[1]


def test_imports_run_down_the_layers():
    depth = {name: row for row, names in enumerate(LAYERS) for name in names}
    graph = own_imports()
    assert set(map(part, graph)) == set(depth)
    upward = [
        f"{module} imports {imported}"
        for module in graph
        for imported in sorted(graph[module])
        if part(imported) != part(module) and depth[part(imported)] <= depth[part(module)]
    ]
    assert upward == []


def test_no_modules_import_each_other_in_a_circle():
    graphlib.TopologicalSorter(own_imports()).prepare()


def test_the_solver_loads_no_gis_library():
    code = "import sys, rsugis.solver; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=PACKAGE.parent, text=True).split()
    solver_files = [path for name, path in MODULES.items() if name.startswith("rsugis.solver")]
    on_demand = [name for path in solver_files for name in imports_of(path)]
    assert "rsugis.solver.methods" in loaded
    assert not GIS_LIBRARIES & {name.split(".")[0] for name in loaded + on_demand}


def test_the_solver_is_reached_only_through_its_interfaces():
    graph = own_imports()
    reached = {name for module in graph if part(module) != "solver" for name in graph[module]}
    interfaces = {"rsugis.solver", "rsugis.solver.internal"}
    assert {name for name in reached if part(name) == "solver"} <= interfaces
