"""Starts `sensor-node`, without some things that its libraries would load and a node never uses."""

import sys
import urllib.parse  # noqa: F401  (so that its package can hold a stand-in)
from importlib import import_module
from types import ModuleType


def _defer(name: str, **answers: object) -> None:
    """Put off importing a module until something other than `answers` is wanted from it."""
    stand_in = ModuleType(name)

    def load(attribute: str) -> object:
        if attribute.startswith("__"):  # the import system's own questions
            raise AttributeError(attribute)
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]
        return getattr(import_module(name), attribute)

    vars(stand_in).update(answers, __getattr__=load)
    package, _, last = name.rpartition(".")
    if sys.modules.setdefault(name, stand_in) is stand_in and package in sys.modules:
        setattr(sys.modules[package], last, stand_in)


def main() -> None:
    _defer("secrets")  # it brings OpenSSL: 3.5 MB
    _defer("pydantic.plugin._loader", get_plugins=tuple)  # it reads every installed package's metadata
    _defer("pickle", DEFAULT_PROTOCOL=4)  # pyzmq asks for this as it loads, and a node pickles nothing
    for name in ("bz2", "lzma", "difflib", "hashlib", "gzip", "mimetypes", "urllib.request"):
        _defer(name)
    _defer("shellingham")
    _defer("subprocess")
    from sensor_node import cli

    if not hasattr(
        sys.modules["subprocess"], "__file__"
    ):  # typer keeps the stand-in, and nobody else gets it
        del sys.modules["subprocess"]
    cli.main()


if __name__ == "__main__":
    main()
