import json
import re
import shlex

import pytest
from click.testing import CliRunner

from desim import UsageError
from desim._cli import main, values

TALKS = "Answered (Y/N),talk\nY,4:35\nY,12:07\nY,\nN,2:10\nY,3:33\nY,1:00\nY,0:45\n"
SPANS = "on,in,out\n" + "".join(f"0{d}/03/2024,9:00,9:{d}0\n" for d in range(1, 6))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(content, arguments):
        (tmp_path / "log.csv").write_text(content)
        words = ["fit", "log.csv", "--family", "exponential", *shlex.split(arguments)]
        return CliRunner().invoke(main, words, catch_exceptions=False)

    return invoke


def mean_of(result):
    return float(re.search(r"mean=([\d.]+)", json.loads(result.stdout)["fits"][0]["law"])[1])


@pytest.mark.parametrize(
    ("content", "arguments", "advice", "mean"),
    [
        (
            TALKS,
            "talk --where 'Answered (Y/N)=Y'",
            ["--missing skip", "--unit", "--time-format m:ss"],
            264,
        ),
        (SPANS, "in --end out --date on --unit minutes", ["--date-order DMY"], 30),
        ("x\n10\n20\n30\n40\n50\n150", "", ["--totals skip"], 30),
        ("a;x\n" + "".join(f"a;{k}.000\n" for k in range(1, 6)), "x", ["--decimal ."], 3),
    ],
)
def test_each_message_names_an_option_that_settles_it(run, content, arguments, advice, mean):
    for option in advice:
        refused = run(content, arguments)
        assert refused.exit_code == 2
        assert option in refused.stderr
        assert not re.search(r"\w=", refused.stderr)
        arguments += f" {option}" + " seconds" * (option == "--unit")
    assert mean_of(run(content, f"{arguments} --json")) == pytest.approx(mean)


def test_censored_rows_and_rows_without_an_end(run):
    content = "in,out,by\n0,1,x\n0,2,x\n0,3,x\n0,4,x\n0,5.1,x\n0,6.0001,agent\n1,,x\n"
    options = "in --end out --censored by=agent --json"
    assert mean_of(run(content, f"{options} --until 10")) == pytest.approx(30.1001 / 5, rel=1e-4)
    assert mean_of(run(content, f"{options} --missing skip")) == pytest.approx(
        21.1001 / 5, rel=1e-4
    )


def test_a_warning_names_the_commands_options_once(run):
    result = run("x\n0\n0\n1.1\n2.3\n3.14159\n4.2\n5.01", "")
    assert result.output.count("Pass --zeros drop") == 1


def test_plot_draws_the_fits_and_a_q_q_plot(run, tmp_path):
    assert run("x\n1\n2\n3\n4\n6", "--plot fit.svg").exit_code == 0
    assert all(text in (tmp_path / "fit.svg").read_text() for text in ("density", "quantile"))


def test_a_log_gives_a_models_inputs_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(SPANS)
    log = "read_log('log.csv', date='on', date_order='DMY')"
    service = values.value(f"Empirical(values={log}.dropna('out').durations('in', 'out'))")
    assert service.mean == 1800
    assert values.value(f"{log}.rates('in', unit='hours')").rate(9.5) == pytest.approx(1)
    for text in (f"{log}.__init__()", "Exponential(rate=1).values()"):
        with pytest.raises(UsageError, match="no method of a log"):
            values.value(text)
