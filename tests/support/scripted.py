"""A model whose behaviour a test gives as a function."""

from collections.abc import Callable

import attrs

import desim


@attrs.frozen
class Scripted(desim.Model):
    script: Callable
    x: desim.Distribution = desim.Exponential(rate=1.0)
    y: desim.Distribution = desim.Exponential(rate=1.0)

    def simulate(self, run):
        return self.script(run)
