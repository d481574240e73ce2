"""Takes one term out of a function's Python, so that a test can show what the term is for."""

import ast
import contextlib
import inspect
import sys
import textwrap


def plain(function):
    """A kernel's Python, which calls inner functions as Python too."""
    return getattr(function, "py_func", function)


def _values(tree, name):
    """What is assigned to this name; or else passed as this keyword."""
    assigned, passed = [], []
    for node in ast.walk(tree):
        if isinstance(node, ast.keyword) and node.arg == name:
            passed.append(node.value)
        elif isinstance(node, ast.Assign):
            [target], value = node.targets, node.value
            together = isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple)
            pairs = zip(target.elts, value.elts, strict=True) if together else [(target, value)]
            assigned += [part for own, part in pairs if ast.unparse(own) == name]
    return assigned or passed


def _reads(tree, text):
    expressions = (node for node in ast.walk(tree) if isinstance(node, ast.expr))
    read = (node for node in expressions if not isinstance(getattr(node, "ctx", None), ast.Store))
    return [node for node in read if ast.unparse(node) == text]


def place_of(definition, term):
    """The last place that reads the term. With `a in b`, the last a within b, a name or an expression."""
    text, _, scope = term.partition(" in ")
    scopes = _values(definition, scope) or _reads(definition, scope) if scope else [definition]
    places = [place for tree in scopes for place in _reads(tree, text)]
    assert places, f"{definition.name} has no {term}"
    return max(places, key=lambda node: (node.lineno, node.col_offset))


@contextlib.contextmanager
def without(function, term, instead=0.0):
    """Meanwhile the function's Python takes 0 for the term; or `instead`, such as 1 for a factor.

    Call no kernel that holds the function meanwhile, but only its `plain` form: it could be compiled so.
    """
    function = plain(function)
    [definition] = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    definition.decorator_list = []
    place = place_of(definition, term)
    stand_in = f"({instead},) * 3 if isinstance({ast.unparse(place)}, tuple) else {instead}"

    class Omission(ast.NodeTransformer):
        def visit(self, node):
            return ast.parse(stand_in, mode="eval").body if node is place else self.generic_visit(node)

    source, defined, whole = ast.unparse(Omission().visit(definition)), {}, function.__code__
    exec(source, function.__globals__, defined)
    function.__code__ = defined[function.__name__].__code__
    try:
        yield
    finally:
        function.__code__ = whole


def last_call(function, action):
    """The function's local variables, and its `result`, as it last returned during the action."""
    names, code, before = {}, plain(function).__code__, sys.gettrace()

    def inside(frame, event, result):
        if event == "return":
            names.update(frame.f_locals, result=result)
        return inside

    sys.settrace(lambda frame, *_: inside if frame.f_code is code else None)
    try:
        action()
    finally:
        sys.settrace(before)
    return names
