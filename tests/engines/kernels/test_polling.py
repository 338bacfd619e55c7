import math

import attrs
import numpy as np
import pytest

import desim
from desim._engines.kernels.driver import Driver


def wandered(y, steps):
    for step in range(steps):
        y = math.sin(y + step)
    return y


def applied(function, value):
    return function(value, 2)


@attrs.frozen
class Long(desim.Model):
    u: desim.Distribution = desim.Exponential(mean=1)
    loop: int = 0
    steps: int = 10**9

    @desim.compiled
    def simulate(self, run):
        y = applied(wandered, run.draw("u"))
        if self.loop == 0:
            for step in range(self.steps):
                y = math.sin(y + step)
        elif self.loop == 1:
            y = wandered(y, self.steps)
        elif self.loop == 2:
            y = len([step for step in range(self.steps) if math.sin(y + step) > 1])
        else:
            side = int(self.steps**0.4)
            y = np.array([[y * i + j for i in range(side)] for j in range(side)]).sum()
        return {"y": y}


@pytest.mark.parametrize("loop", range(4))
def test_ctrl_c_ends_every_kind_of_loop(loop, monkeypatch):
    assert desim.check_engines(Long(loop=loop, steps=50), n=3) is None

    def interrupt(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(Driver, "_poll", interrupt)
    with pytest.raises(KeyboardInterrupt):
        desim.replicate(Long(loop=loop), n=1, engine="compiled")
