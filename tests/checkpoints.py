"""Seeing what a resumed search takes from a checkpoint, whichever way either search goes."""

import zipfile

import numpy as np


def state_alone(path, change=lambda name, array: array):
    """Take the plan and the bound out of a checkpoint, so that a search must follow. Returns its state."""
    with zipfile.ZipFile(path) as archive, np.load(path) as saved:
        header = archive.read("header.json")
        units = {name: saved[name] for name in saved if name.startswith("units/")}
        state = {name: change(name, saved[name]) for name in saved if name.startswith("state/")}
    np.savez(path, bound=-np.inf, **units, **state)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("header.json", header)
    return {name.removeprefix("state/"): array for name, array in state.items()}


def restored(monkeypatch, owner):
    """Collects what each instance of a class holds once it has first been restored."""
    held, restore = {}, owner.restore

    def watched(self, state):
        restore(self, state)
        for name, array in self.state().items():
            held.setdefault(name, array.copy())

    monkeypatch.setattr(owner, "restore", watched)
    return held


def assert_holds(held, saved, kind):
    """`held` has all that was saved, and some of that has a name that ends in `kind`."""
    assert any(name.endswith(kind) and len(array) for name, array in saved.items())
    for name, array in saved.items():
        np.testing.assert_array_equal(held[name], array, name)
