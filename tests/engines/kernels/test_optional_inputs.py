import attrs
import pytest

import desim


@attrs.frozen
class Bill(desim.Model):
    price: desim.Distribution = desim.Constant(value=10.0)
    tip: desim.Distribution | None = None
    careless: bool = False

    @desim.compiled
    def simulate(self, run):
        total = run.draw("price")
        if self.tip is not None or self.careless:
            total += run.draw("tip")
        return {"total": total, "stingy": int(self.tip is None)}


def test_a_kernel_can_ask_whether_an_input_is_left_out():
    for tip, total in ((None, 10), (desim.Constant(value=2.0), 12), (None, 10)):
        outputs = desim.replicate(Bill(tip=tip), 1, engine="compiled")
        assert (outputs["total"][0], outputs["stingy"][0]) == (total, tip is None)


def test_drawing_an_input_that_is_left_out_raises():
    with pytest.raises(desim.UsageError, match="tip"):
        desim.replicate(Bill(careless=True), 1, engine="compiled")
