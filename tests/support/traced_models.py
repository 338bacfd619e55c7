"""Small models for the tests of traces."""

import attrs

import desim

AWKWARD = {
    "formula": '=HYPERLINK("x","y")',
    "time": "+1",
    "value": "-2",
    "Kind": "@home",
    "tab": "\t=1",
    "cr": "\r=1",
    "code": "007",
    "word": "TRUE",
    "empty": "",
    "nothing": None,
    "split": "a;=1+1",
    "=name": [1, 2.5, {"$float": "inf"}],
    "place": "Zürich, 東京",
    "far": float("-inf"),
}


@attrs.frozen
class Logger(desim.Model):
    """Logs what it is given, without a clock."""

    fields: dict = attrs.field(factory=dict)
    event: str = "note"

    def simulate(self, run):
        run.log(self.event, **self.fields)


@attrs.frozen
class Counter(desim.Model):
    """The model of the stored samples: every kind of record, with awkward text in it."""

    gap: desim.Distribution = desim.Exponential(rate=1.0)
    order: desim.Distribution = desim.Permutation(n=3)

    def simulate(self, run):
        run.log("=open", entity="@door", **AWKWARD)
        for customer in range(1, 3):
            yield run.delay("gap")
            run.log("arrive", entity=customer)
            run.observe("seen", customer)
        run.tally("closed", run.env.now)
        return {"closed": run.env.now, "first": run.draw("order")[0]}


@attrs.frozen
class Faulty(desim.Model):
    gap: desim.Distribution = desim.Exponential(rate=1.0)
    fault: BaseException = ZeroDivisionError("no stock")

    def simulate(self, run):
        for k in range(3):
            yield run.delay("gap")
            run.log("sale", entity=k)
        raise type(self.fault)(*self.fault.args)
