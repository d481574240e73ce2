"""Takes one named term out of a bound, so that a test can show what the term is for.

A name is that of a constant, a function or a named tuple, as one module sees it. The last two may have a
field, as in `TurnTerms.shortening`. Only plain Python sees the change, so call a kernel's `plain` form.
"""

import contextlib
import re
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import NamedTuple
from unittest.mock import patch


def plain(function):
    """A kernel's Python, which calls inner functions as Python too."""
    return getattr(function, "py_func", function)


def _filled(value, number):
    """Of the same shape, with this number everywhere."""
    if not isinstance(value, tuple):
        return 0 * value + number
    return getattr(value, "_make", tuple)(_filled(part, number) for part in value)


class Term(NamedTuple):
    module: object
    name: str

    def __str__(self):
        return f"{self.module.__name__.rpartition('.')[2]}.{self.name}"

    @contextlib.contextmanager
    def _changed(self, change):
        """Meanwhile `change` is given each value of the term, and returns the one that the bound takes."""
        name, _, field = self.name.partition(".")
        original = getattr(self.module, name)

        def stand_in(*arguments, **keywords):
            result = original(*arguments, **keywords)
            return result._replace(**{field: change(getattr(result, field))}) if field else change(result)

        with patch.object(self.module, name, stand_in if callable(original) else change(original)):
            yield

    def left_out(self, instead=0.0):
        """Meanwhile the term is 0; or `instead`, such as 1 for a factor."""
        return self._changed(lambda value: _filled(value, instead))

    def value_in(self, action):
        """The last that the term has during the action."""
        values = []
        with self._changed(lambda value: values.append(value) or value):
            action()
        return values[-1]


def terms_in(*packages):
    """The name of every field of these packages' classes that are named `...Terms`."""
    names = [f"{package.__name__}.{m.name}" for package in packages for m in iter_modules(package.__path__)]
    members = [member for name in names for member in vars(import_module(name)).items()]
    return {f"{name}.{field}" for name, terms in members if name.endswith("Terms") for field in terms._fields}


def unnamed_in(page, terms):
    """Those whose field a page of docs/mathematics does not name, after their class and before the next."""
    text = (Path(__file__).parents[1] / "docs" / "mathematics" / page).read_text(encoding="utf-8")
    named, last_class = set(), None
    for word in re.findall(r"`(\w+)`", text):
        last_class = word if word.endswith("Terms") else last_class
        named.add(f"{last_class}.{word}")
    return terms - named
