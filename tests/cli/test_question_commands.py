import json

import pytest
from click.testing import CliRunner

import desim
from desim import FallsTo, Given, Ratio, Reaches
from desim._cli import main, questions
from desim.models import SingleServerQueue


def run(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


@pytest.mark.parametrize(
    "target",
    [
        "wait",
        Ratio("calls lost", "none"),
        Given("loss", Reaches("a", 1e9) | FallsTo("b", -0.5, longer_than=0)),
        (Reaches("a", 1) & Reaches("b", 2)).before(FallsTo("c", 0) | FallsTo("d", 0)),
    ],
)
def test_a_target_is_read_as_it_prints(target):
    assert questions.target(repr(target)) == target


def test_names_need_no_quotes():
    result = run("estimate", "queue", "--target", "Given(served, Reaches(length, 4))", "-n", "300")
    target = Given("served", Reaches("length", 4))
    assert result.stdout.strip() == str(desim.Crude(SingleServerQueue()).estimate(target, n=300))


def test_compare_takes_a_ratio():
    arguments = "compare queue --vary horizon=5,20 --target Ratio(served,started) -n 300 --json"
    assert json.loads(run(*arguments.split()).stdout)["leader"] == 20


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Reaches(a, 1) and Reaches(b, 1)", "a & b"),
        ("Reaches(a, 1) | b", "Only events can be joined"),
        ("Reaches(a)", "level"),
        ("Reaches(a, high)", "level must be a finite number"),
        ("print(1)", "Cannot read"),
        ("3", "Cannot read"),
        ("Ratio(a, b", "brackets"),
    ],
)
def test_a_bad_target_is_refused(text, message):
    result = run("estimate", "queue", "--target", text)
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_curve_with_a_capacity_and_a_picture(tmp_path):
    arguments = "curve queue length --method ce --level-for 1e-5 -n 3000 --json --plot"
    curve, capacity = json.loads(run(*arguments.split(), str(tmp_path / "tail.png")).stdout)
    assert curve["levels"][-1]["value"] <= 1e-5
    assert capacity["value"] == 19
    assert (tmp_path / "tail.png").read_bytes().startswith(b"\x89PNG")
