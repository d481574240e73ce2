"""The shortcut into a kernel is taken only by arguments that Numba would send to the same code."""

import pickle
from itertools import product
from typing import Any, NamedTuple

import numba
import numpy as np
import pytest

from qcbound_ros.jit import dispatch


class Box(NamedTuple):
    content: Any
    scale: float = 2.0


class Twin(NamedTuple):
    scale: Any
    content: float = 2.0


def frozen(array):
    array.flags.writeable = False
    return array


SQUARE = np.arange(9.0).reshape(3, 3)
UNALIGNED = np.zeros(73, np.uint8)[1:].view(float).reshape(3, 3)
VALUES = [
    *(1.0, np.float64(2), 1, np.intp(2), True, np.True_, None),
    *((), (1.0,), (1.0, 2.0), (1, 2.0), ((1.0,), 2.0), Box(1.0), Box(1), Twin(1.0), Box(SQUARE)),
    *(SQUARE, pickle.loads(pickle.dumps(SQUARE)), SQUARE[:1], SQUARE[:0], SQUARE.T, SQUARE[:, :2]),
    *(SQUARE[0], SQUARE[:, 0], SQUARE[None], np.array(1.0), frozen(SQUARE.copy())),
    *(SQUARE.astype(kind) for kind in (np.int64, np.int32, np.float32, bool)),
]
STRANGERS = ["text", [1.0], np.float32(1), 1j, object(), UNALIGNED, SQUARE.astype(">f8"), np.ma.array(SQUARE)]


def takes_shortcut(example, *arguments, **keywords):
    return dispatch._shortcut(example, lambda *_: True, lambda *_, **__: False)(*arguments, **keywords)


def test_the_shortcut_is_taken_if_and_only_if_the_types_are_the_same():
    for example, value in product(VALUES, repeat=2):
        same = numba.typeof(Box(example)) == numba.typeof(Box(value))
        assert takes_shortcut((Box(example),), Box(value)) == same, (example, value)


def test_other_objects_and_other_calls_are_left_to_numba():
    for example, stranger in product(VALUES, STRANGERS):
        assert not takes_shortcut((Box(example),), Box(stranger))
    assert not takes_shortcut((Box(1.0),))
    assert not takes_shortcut((Box(1.0),), Box(1.0), 1.0)
    assert not takes_shortcut((Box(1.0),), Box(1.0), more=1.0)


def test_a_kernel_gives_what_python_does_for_each_set_of_types():
    def entry(box, row=0):
        if row < 0:
            raise ValueError("no such row")
        return box.content[row, 1] * box.scale

    kernel = dispatch.Kernel(entry, targetoptions={"nopython": True})
    boxes = [Box(SQUARE, 2), Box(SQUARE, 0.5), Box(SQUARE.T), Box(SQUARE.astype(int)), Twin(3.0, SQUARE)]
    for box in boxes * 2:
        assert kernel(box, 1) == entry(box, 1)
    assert len(kernel.signatures) == len(boxes)
    assert kernel(boxes[0]) == kernel(boxes[0], row=0) == entry(boxes[0])
    with pytest.raises(ValueError, match="no such row"):
        kernel(boxes[0], -1)
