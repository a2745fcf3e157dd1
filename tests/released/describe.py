"""Prints the flags and the API of whichever eotd is importable. A release's output is kept beside this file."""

import inspect
import json
from importlib import import_module

import typer.main


def _parameters(command):
    described, position = {}, 0
    for item in command.params:
        facts = {"default": str(item.default), "required": item.required, "flag": getattr(item, "is_flag", False)}
        if item.param_type_name == "argument":
            described[f"argument {position}"], position = facts, position + 1
        else:
            described |= dict.fromkeys(item.opts, facts)
    return described


def flags():
    described = {}
    for name, module in {"rx": "receiver.cli.app", "tx": "transmitter_sim.cli", "gui": "gui.cli"}.items():
        program = typer.main.get_command(import_module(module).app)
        for word, command in getattr(program, "commands", {"": program}).items():
            described[f"{name} {word}".strip()] = _parameters(command)
    return described


def api():
    receiver = import_module("receiver")
    return {
        name: {
            item.name: {
                "position": at if item.kind is item.POSITIONAL_OR_KEYWORD else None,
                "default": None if item.default is item.empty or callable(item.default) else repr(item.default),
                "required": item.default is item.empty,
            }
            for at, item in enumerate(inspect.signature(getattr(receiver, name)).parameters.values())
        }
        for name in receiver.__all__
        if name != "InputError"
    }


if __name__ == "__main__":
    print(json.dumps({"flags": flags(), "api": api()}))
