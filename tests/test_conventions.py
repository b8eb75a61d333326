"""Two rules that keep the package readable, and that no linter here knows."""

import ast
from collections import defaultdict
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "retinex_stream"
MOST_POSITIONAL = 8


def nodes(package, kinds):
    for path in sorted(package.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, kinds):
                yield path.relative_to(package).as_posix(), node


def long_signatures(package):
    """A command's function is exempt, since its parameters are its flags."""
    found = []
    for path, function in nodes(package, ast.FunctionDef | ast.AsyncFunctionDef):
        names = [each.arg for each in (*function.args.posonlyargs, *function.args.args)]
        count = len([name for name in names if name not in ("self", "cls")])
        if count > MOST_POSITIONAL and not path.startswith("cli/"):
            found.append(f"{path}: {function.name} takes {count}")
    return found


def shared_names(package):
    places = defaultdict(list)
    for path, defined in nodes(package, ast.ClassDef):
        places[defined.name].append(path)
    return {name: paths for name, paths in places.items() if len(paths) > 1}


def test_no_function_outside_cli_takes_more_than_eight_positional_parameters():
    assert long_signatures(PACKAGE) == []


def test_no_two_classes_share_a_name():
    assert shared_names(PACKAGE) == {}


def test_each_kind_of_fault_is_found(tmp_path):
    (tmp_path / "cli").mkdir()
    (tmp_path / "cli" / "one.py").write_text("class A: ...\ndef flags(a,b,c,d,e,f,g,h,i): ...")
    (tmp_path / "two.py").write_text(
        "class A:\n"
        "    def fits(self, a,b,c,d,e,f,g,h, *, i): ...\n"
        "    def long(self, a,b,c,d, /, e,f,g,h,i=0): ...\n"
    )
    assert long_signatures(tmp_path) == ["two.py: long takes 9"]
    assert shared_names(tmp_path) == {"A": ["cli/one.py", "two.py"]}
