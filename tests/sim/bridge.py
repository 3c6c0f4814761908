"""Runs a script under a bare Python 3.8: `python3.8 bridge.py HOST_PYTHON -u SCRIPT ARGUMENTS...`.

Such a Python has no NumPy, torch or MuJoCo. The script's own code runs in it, and its `isaacgym`, `numpy` and `torch`
are proxies for those modules in a second process, under HOST_PYTHON, where they are imported in the same order.
"""

import functools
import importlib
import importlib.util
import operator
import pickle
import runpy
import subprocess
import sys

PLAIN = (type(None), bool, int, float, str, tuple, list, dict)
LENT = ("isaacgym", "numpy", "torch")


def lend():
    """Answer calls, and keep here all that is not plain data."""
    kept, requests, answers = [], sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr

    class Sender(pickle.Pickler):
        def persistent_id(self, value):
            if type(value) in PLAIN:
                return None
            kept.append(value)
            return len(kept) - 1

    class Receiver(pickle.Unpickler):
        persistent_load = staticmethod(kept.__getitem__)

    while requests.peek(1):
        function, arguments, keywords = Receiver(requests).load()
        Sender(answers, 4).dump(function(*arguments, **keywords))
        answers.flush()


def borrow(host):
    lender = subprocess.Popen([host, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    class Sender(pickle.Pickler):
        def persistent_id(self, value):
            return vars(value)["number"] if type(value) is Proxy else None

    class Receiver(pickle.Unpickler):
        def persistent_load(self, number):
            proxy = Proxy()
            vars(proxy)["number"] = number
            return proxy

    def call(function, *arguments, **keywords):
        Sender(lender.stdin, 4).dump((function, arguments, keywords))
        lender.stdin.flush()
        return Receiver(lender.stdout).load()

    class Proxy:
        __call__ = call

    def method(function):
        return lambda *arguments: call(function, *arguments)

    operations = {name: getattr(operator, name) for name in ("getitem", "setitem", "mul", "truediv", "iadd")}
    for name, function in dict(operations, getattr=getattr, setattr=setattr, len=len).items():
        setattr(Proxy, f"__{name}__", method(function))

    class Finder:
        def find_spec(self, name, path, target=None):
            if name.split(".")[0] in LENT:
                return importlib.util.spec_from_loader(name, self, is_package=True)

        def create_module(self, spec):
            return None

        def exec_module(self, module):
            real = call(importlib.import_module, module.__name__)
            if module.__name__ != "isaacgym":
                module.__getattr__ = functools.partial(getattr, real)

    sys.meta_path.insert(0, Finder())


if __name__ == "__main__":
    if len(sys.argv) == 1:
        lend()
    else:
        assert sys.version_info[:2] == (3, 8), sys.version
        borrow(sys.argv[1])
        sys.argv = sys.argv[3:]
        runpy.run_path(sys.argv[0], run_name="__main__")
