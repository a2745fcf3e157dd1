"""Reading the source for what its messages say."""

import ast
import re
from functools import cache

from tests.helpers import ROOT

_FLAG_OR_COMMAND = re.compile(r"(?<![\w-])--[a-z]|eotd-[rt]x ")
_TAKE_FLAGS = {"Option", "any_of", "all_of", "as_in", "on_command_line", "Fact"}  # a fact's origin is released JSON
_TELL = {"InputError", "MissingFactError", "Message", "info", "warning", "say", "tell"}


@cache
def _trees():
    paths = sorted(path for package in ("receiver", "gui") for path in (ROOT / package).rglob("*.py"))
    terminal_only = ROOT / "gui/cli.py"
    return {path.relative_to(ROOT): ast.parse(path.read_text("utf-8")) for path in paths if path != terminal_only}


def _called(node):
    return getattr(node.func, "id", getattr(node.func, "attr", None)) if isinstance(node, ast.Call) else None


def references(kind):
    """The flags, commands or entries that the source's `Option`, `Command` or `Menu` calls name."""
    nodes = (node for tree in _trees().values() for node in ast.walk(tree))
    calls = [node for node in nodes if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)]
    named = [call.args[0] for call in calls if call.func.id == kind and call.args]
    if kind == "Option":
        named += [flag for call in calls if call.func.id in ("any_of", "all_of") for flag in call.args]
    return {argument.value for argument in named if isinstance(argument, ast.Constant)}


def bare_mentions(node, is_prose=True):
    """Strings that name a flag or a command as text. Unless `is_prose`, only those given to a message count."""
    if isinstance(node, ast.Constant):
        if is_prose and isinstance(node.value, str) and _FLAG_OR_COMMAND.search(node.value):
            yield node
    elif _called(node) in _TAKE_FLAGS:
        for keyword in node.keywords:
            yield from bare_mentions(keyword, is_prose or keyword.arg == "in_window")
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):  # a docstring
        for child in ast.iter_child_nodes(node):
            yield from bare_mentions(child, is_prose or _called(node) in _TELL)


def all_bare_mentions():
    """The front ends spell flags in order to declare them and to give them, so only their messages count."""
    for path, tree in _trees().items():
        spells_flags = path.parts[0] == "gui" or "cli" in path.parts or path.parts[1] in ("message.py", "options.py")
        yield from (f"{path}:{node.lineno}: {node.value}" for node in bare_mentions(tree, not spells_flags))


def flattened_errors():
    """Where a caught InputError becomes part of another message as text, and so loses its references."""
    for path, tree in _trees().items():
        for handler in ast.walk(tree):
            if isinstance(handler, ast.ExceptHandler) and handler.name and "InputError" in ast.unparse(handler.type):
                for node in ast.walk(handler):
                    values = [node.value] if isinstance(node, ast.FormattedValue) else []
                    values += node.args[1:] if _called(node) in ("info", "warning") else []
                    if handler.name in map(ast.unparse, values):
                        yield f"{path}:{node.lineno}"
