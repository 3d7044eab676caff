"""The public names and signatures are those of `public_surface.txt`.

Programs rely on each line of that file, so lines may be added and keywords appended, but nothing
taken away. After such an addition, `python tests/test_public_surface.py` rewrites the file.
"""

import argparse
import ast
import inspect
import re
from pathlib import Path

import imctools as imt
import imctools.testing
from imctools.cli.main import COMMANDS

PINNED = Path(__file__).with_name("public_surface.txt")
MODULES = (imt, imt.plants, imctools.testing)


def signature(function):
    whole = inspect.signature(function)
    kept = [p.replace(annotation=p.empty) for p in whole.parameters.values() if p.name != "self"]
    return re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(kept)))


def members(kind):
    """The public names that the package's own classes give to `kind`."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("imctools")]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    for node in (node for base in own for node in ast.walk(ast.parse(inspect.getsource(base)))):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            names |= {node.attr} if ast.unparse(node.value) == "self" else set()
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(kind, name, None)
        if getattr(member, "__doc__", None) != ":meta private:":
            yield name + (
                signature(member) if inspect.isfunction(member) or inspect.ismethod(member) else ""
            )


def surface():
    for module in MODULES:
        for name in sorted(module.__all__):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            # A class without documented parameters is a result, and its constructor is private.
            has_arguments = inspect.isfunction(value) or "Parameters\n-" in inspect.getdoc(value)
            yield path + (signature(value) if has_arguments else "")
            if inspect.isclass(value):
                yield from (f"{path}.{member}" for member in members(value))
    commands = argparse.ArgumentParser().add_subparsers()
    for module in COMMANDS:
        module.add_command(commands)
    for name, parser in commands.choices.items():
        flags = sorted(flag for action in parser._actions for flag in action.option_strings)
        yield f"imctools {name} {' '.join(flags)}"


def test_the_surface_is_the_pinned_one():
    assert list(surface()) == PINNED.read_text("utf-8").splitlines()


def test_each_public_name_is_documented():
    public = {name: getattr(module, name) for module in MODULES for name in module.__all__}
    assert [name for name, value in public.items() if not value.__doc__] == []
    reference = (PINNED.parents[1] / "docs" / "reference.md").read_text("utf-8")
    assert sorted(re.findall(r":: imctools\.(\w+)", reference)) == sorted([*imt.__all__, "testing"])


def test_options_are_keyword_only():
    """Only what says which system, at what times, or in which form may go by position."""
    by_position = {"dt", "controller", "controllers", "model", "primary", "omega", "timepts"}
    by_position |= {"b", "sign", "structure", "delay", "connections", "p", "inputs"}
    by_position |= {"disturbance_model"}
    for name in imt.__all__:
        if inspect.isfunction(function := getattr(imt, name)):
            optional = {
                p.name
                for p in inspect.signature(function).parameters.values()
                if p.kind is p.POSITIONAL_OR_KEYWORD and p.default is not p.empty
            }
            assert optional <= by_position, name


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n", "utf-8")
