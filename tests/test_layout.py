"""The package is laid out as docs/architecture.md says. `lint-imports` checks the imports."""

import ast
import re
import tomllib
from collections import defaultdict
from pathlib import Path

import hawkesdask as hd

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "hawkesdask"


def parsed(path):
    return ast.parse(path.read_text("utf-8"))


def folders(parent):
    return sorted(path.parent.name for path in parent.glob("*/__init__.py"))


def test_every_public_name_loads():
    assert len(hd.__all__) == len(set(hd.__all__))
    for name in set(hd.__all__) - {"__version__"}:
        assert getattr(hd, name).__name__ == name


def test_type_checkers_see_every_public_name():
    """A stub exports only what it imports as `name as name`."""
    imports = parsed(PACKAGE / "__init__.pyi").body
    exported = [each.name for node in imports for each in node.names if each.asname == each.name]
    assert sorted(exported) == sorted(hd.__all__)


def test_methods_has_one_file_for_each_public_function_and_nothing_else():
    assert folders(PACKAGE / "methods") == []
    for path in (PACKAGE / "methods").glob("[!_]*.py"):
        body = parsed(path).body
        functions = [node.name for node in body if isinstance(node, ast.FunctionDef)]
        assert [name for name in functions if not name.startswith("_")] == [path.stem]
        assert path.stem in hd.__all__


def test_a_class_name_is_used_once():
    homes = defaultdict(list)
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(parsed(path)):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(str(path.relative_to(PACKAGE)))
    repeated = [f"{name}: {paths}" for name, paths in homes.items() if len(paths) > 1]
    assert not repeated, "\n".join(repeated)


def test_the_tests_mirror_the_package():
    for path in (ROOT / "tests").rglob("test_*.py"):
        folder = path.parent.relative_to(ROOT / "tests")
        assert (PACKAGE / folder).is_dir() or (ROOT / folder).is_dir(), path


def test_the_diagram_matches_the_folders_and_the_import_rules():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    (diagram,) = re.findall(r"```text\n(.*?)```", page, flags=re.DOTALL)
    parts = re.split(r"^(\w+)/", diagram, flags=re.MULTILINE)[1:]
    drawn = dict(zip(parts[::2], parts[1::2], strict=True))
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]
    layers = contracts["contracts"][0]["layers"]
    assert list(drawn) == [layer for layer in layers if (PACKAGE / layer).is_dir()]
    assert sorted(drawn) == folders(PACKAGE)
    for layer, text in drawn.items():
        assert sorted(re.findall(r"(\w+)/", text)) == folders(PACKAGE / layer), layer
