import textwrap

import pytest

from desim._engines import call_sites
from desim._engines.call_sites import COMPARED, COUNTED_DOWN, KEPT, OTHER, TIMEOUT

WORK = """
left = ask()
while left > 0:
    start = env.now
    try:
        {wait}
        break
    except TimeoutError:
        {rest}
"""
WAIT, REST = "yield env.timeout(left)", "left -= env.now - start"


@pytest.mark.parametrize(
    ("source", "use"),
    [
        ("yield env.timeout(ask())", TIMEOUT),
        ("yield x | x.shop.env.timeout(ask())", TIMEOUT),
        ("timeout = env.timeout\nyield timeout(ask())", TIMEOUT),
        ("yield env.timeout(ask() if x else 2)", TIMEOUT),
        ("yield env.timeout(2 if x else ask())", TIMEOUT),
        ("yield env.timeout(60 * ask() / len(x.staff))", TIMEOUT),
        ("yield env.timeout(relay())", TIMEOUT),
        ("gap = ask()\nyield x.env.timeout(gap)", TIMEOUT),
        ("gap = ask()\nwhile x:\n    yield env.timeout(gap)", COUNTED_DOWN),
        ("gap = ask()\nyield env.timeout(gap)\nx.busy += gap\nprint(f'{gap:.1f}')", COUNTED_DOWN),
        (WORK.format(wait=WAIT, rest=REST), COUNTED_DOWN),
        ("gap = None\ngap = ask() if gap is None else gap\nyield env.timeout(gap)", COUNTED_DOWN),
        (WORK.format(wait=WAIT, rest="left = left - (env.now - start)"), COUNTED_DOWN),
        (WORK.format(wait=WAIT, rest="x.left = left - 1"), KEPT),
        (WORK.format(wait="x.timer = env.timeout(left); yield", rest=REST), KEPT),
        ("while ask() < x.end:\n    yield", COMPARED),
        ("while 5 >= ask():\n    yield", COMPARED),
        ("yield 0 < ask() < 5", OTHER),
        ("yield env.timeout(1 / ask())", OTHER),
        ("yield env.timeout(max(0, ask()))", OTHER),
        ("yield env.timeout(2, ask())", OTHER),
        ("yield env.timeout(value=ask())", OTHER),
        ("yield x.wait(ask())", OTHER),
        ("x.gap = ask()\nyield env.timeout(x.gap)", OTHER),
        ("gap = ask()\nx.gaps.append(gap)\nyield env.timeout(gap)", OTHER),
        ("gap = ask()\nyield env.timeout(gap)\nreturn gap", OTHER),
        ("gap = ask()\nyield env.timeout(gap)\nyield [gap, 1]", OTHER),
        ("gap = ask()\nyield env.timeout(gap)\nyield lambda: gap", OTHER),
        ("gap = ask()\nyield gap + 1", OTHER),
    ],
)
def test_what_becomes_of_a_result(source, use):
    found = []

    class Anything(float):
        __getattr__ = __or__ = lambda self, _: self

        def __call__(self, *_, **__):
            return self

        def __len__(self):
            return 1

    def ask():
        return found.append(call_sites.result_use()) or 1.0

    # As one of desim's own functions, which the search for the model's frame passes over.
    names = {
        "ask": type(ask)(
            ask.__code__.replace(), {**globals(), "__name__": "desim._x"}, closure=ask.__closure__
        )
    }
    program = f"def relay():\n    return ask()\ndef f(env, x):\n{textwrap.indent(source, '    ')}"
    exec(program, names)  # noqa: S102
    for x in (Anything(1), Anything(0)):
        next(names["f"](Anything(), x), None)
    assert set(found) == {use}
