import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

import desim
from desim._cli import main, values
from desim.models import SingleServerQueue
from support.known_answers import assert_within_errors
from support.scaling import timeless

MODEL = """
import attrs, desim

@attrs.frozen
class Coin(desim.Model):
    stake: float
    heads: desim.Distribution = desim.Bernoulli(p=0.5)

    def simulate(self, run):
        return {"won": 1 / self.stake * run.draw("heads")}

class Twice(desim.Estimator):
    def sample(self, target, batch):
        return 2 * batch.run(self.model, target).weighted

print("a line that the file prints")
"""


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "coins.py").write_text(MODEL)
    yield
    sys.modules.pop("coins", None)


def invoke(line, *more):
    return CliRunner().invoke(main, [*line.split(), *more], catch_exceptions=False)


def answer(line, *more):
    result = invoke(line, *more, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_the_main_job():
    line = "estimate queue --reaches length=30 --set horizon=20 --method ce -n 100000"
    found = answer(line)
    assert (found["engine"], found["n"], found["warnings"]) == ("compiled", 100_000, [])
    assert_within_errors(found["value"], found["std_error"], 3.635014e-10, within=0.005)
    assert all(hasattr(desim.Estimate, key) for key in found)
    assert invoke(line).stdout.startswith("P[length reaches 30] = 3.6")


def test_settings_and_seed_reach_the_model():
    service = "service=Weibull(shape=0.8, scale=0.4)"
    found = answer(
        "estimate queue --mean served -n 1e2 --seed 7 --set arrival.mean=1/2 --set", service
    )
    model = SingleServerQueue(desim.Exponential(rate=2), desim.Weibull(shape=0.8, scale=0.4))
    assert found["value"] == desim.Crude(model).estimate("served", n=100, seed=7).value


@pytest.mark.parametrize("place", ["coins.py", "coins"])
def test_a_users_model_and_estimator(place):
    plain = answer(f"estimate {place}:Coin --set stake=1 -n 500")["value"]
    assert plain == pytest.approx(0.5, abs=0.09)
    twice = answer(f"estimate {place}:Coin --set stake=1 -n 500 --method {place}:Twice")
    assert twice["value"] == 2 * plain


def test_an_error_in_a_users_model_keeps_its_traceback():
    command = ["estimate", "coins.py:Coin", "--mean", "won", "--set", "stake=0"]
    done = subprocess.run([sys.executable, "-m", "desim", *command], capture_output=True, text=True)
    assert done.returncode == 1
    assert 'coins.py", line' in done.stderr
    assert "model.run(seed=0, replication=0)" in done.stderr


def test_help_loads_neither_numba_nor_scipy():
    program = """
import sys, desim._cli
desim._cli.main(["estimate", "--help"], standalone_mode=False)
print(*sys.modules)
"""
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert "--reaches" in loaded
    assert not {"numba", "scipy", "numpy"} & set(loaded.split())


def test_list():
    listed = answer("list")
    assert {"queue", "bank", "inventory"} < set(listed["models"])
    assert not any(
        "Cannot" in text or not text for part in listed.values() for text in part.values()
    )
    assert answer("list queue")["fields"]["service"] == "Exponential(rate=2.0)"


def test_methods_take_options_tilts_and_the_conditional_form():
    network = "estimate network --reaches duration=90 -n 2000"
    conditional = answer(f"{network} --conditional --method controls")
    assert conditional["std_error"] < answer(network)["std_error"] / 2
    tilted = answer(network, "--tilt", "durations[9]=Exponential(mean=30)")
    assert_within_errors(tilted["value"], tilted["std_error"], 0.11301, within=0.1)
    ranked = answer(
        network, "--method", "crude", "--method", "stratified('durations[9]', strata=5)"
    )
    assert len(ranked["estimators"]) == 2
    assert answer("estimate queue --reaches length=9 --check -n 2000")["agree"]


def test_compare_derivative_and_optimize():
    grid = "inventory --vary reorder_point=50:61 --vary order_up_to=156:167"
    assert "144" in invoke(f"compare {grid} -n 200").stdout
    assert answer("compare queue --mean served --vary horizon=5,10 -n 200")["best"] == [10]
    slope = answer("derivative network --by durations[9].mean --method pathwise")
    assert_within_errors(slope["value"], slope["std_error"], 0.5944, within=0.05)
    best = answer(
        "optimize queue --mean mean_length --goal lowest -n 100 --vary service.rate=2,5,3"
    )
    assert best["parameters"] == {"service.rate": 5}


def test_trace_saves_and_replays():
    assert "arrive" in invoke("trace queue --replication 3 --save run.csv").stdout
    expected = SingleServerQueue().run(replication=3)
    assert answer("trace queue --replay run.csv") == pytest.approx(expected)
    assert invoke("trace queue --reaches length=15 --tuned --save rare.jsonl").exit_code == 0
    assert desim.Trace.load("rare.jsonl").log_likelihood_ratio != 0


def test_an_input_can_be_a_column_of_a_file(tmp_path):
    (tmp_path / "log.csv").write_text("gap;kind\n" + "".join(f"{i},5;a\n" for i in range(40)))
    column = "arrival=Recorded(values=read_column('log.csv', 'gap'))"
    assert answer("replicate queue -n 2 --set horizon=10 --set", column)["started"][0] <= 4
    assert answer("fit log.csv gap --where kind=a --family uniform --family gamma")["n"] == 40


def test_steady_state():
    found = answer("steady-state queue --mean wait --set horizon=20000 --warm-up 100")
    assert_within_errors(found["value"], found["std_error"], 0.5, within=0.1)


@pytest.mark.parametrize(
    "line",
    [
        "estimate queue --reaches length=12 --method ce",
        "compare inventory --vary reorder_point=50:52 --vary order_up_to=156:158 -n 100",
        "trace queue",
        "replicate inventory -n 100",
        "optimize inventory --vary reorder_point=50:53 -n 50",
    ],
)
def test_plots(line, tmp_path):
    assert invoke(f"{line} --plot picture.png").exit_code == 0
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")


def test_warnings_are_shown_once():
    result = invoke("estimate queue --reaches length=99 -n 100")
    assert result.output.count("None of 100 replications") == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estimate queu", "Did you mean 'queue'"),
        ("estimate queue", "The outputs are: started"),
        ("estimate queue --mean served --reaches length=3", "only one of"),
        ("estimate queue --reaches length", "takes NAME=VALUE"),
        ("estimate queue --reaches length=high", "level must be a finite number"),
        ("estimate queue --mean served --method cee", "Did you mean 'ce'"),
        ("estimate queue --mean served --method is", "--tilt INPUT=DISTRIBUTION"),
        ("estimate queue --mean served --method ce(levels=3)", "levels"),
        ("estimate queue --mean served --set horizn=3", "Did you mean 'horizon'"),
        ("estimate queue --mean served --set horizon=-3", "horizon must be"),
        ("estimate queue --mean served --set horizon=long", "horizon must be a number"),
        ("estimate queue --mean served --set service=3", "must be a desim distribution"),
        ("estimate queue --mean served --set service=Weibul(shape=1)", "Did you mean 'Weibull'"),
        ("estimate queue --mean served --set service=Exponential(2)", "Name each parameter"),
        ("estimate queue --mean served --set service=Exponential(rate=nan)", "rate must be"),
        ("estimate queue --mean served --set service=Exponential(", "Cannot read"),
        ("estimate queue --mean served --plot nowhere/a.png", "Cannot write"),
        ("estimate missing.py:Model", "no file missing.py"),
        ("estimate missing:Model", "no module missing"),
        ("estimate coins.py:Coins", "Did you mean 'Coin'"),
        ("estimate coins.py:Coin", "needs --set stake="),
        ("compare queue --mean served", "one model and --vary"),
        ("compare queue --mean served --vary horizon=9:3", "must rise"),
        ("estimate queue --mean served -n 1e30", "n must be at most"),
        ("compare queue --reaches length=9 --vary horizon=1,2 --method ce -n 1e30", "at most"),
        ("derivative queue --mean served -n 1e30", "n must be at most"),
        ("replicate queue -n 1e12", "memory holds at most"),
        ("estimate queue --reaches length=9 --method ce(round_size=1e13)", "memory holds"),
        (f"estimate queue --mean served --set horizon={'-' * 900}1", "nested too deeply"),
        (f"estimate queue --mean served --set horizon={'9' * 400}/2", "too large"),
        ("compare queue --mean served --vary horizon=1:5:1e-999999", "must rise"),
        ("compare queue --mean served --vary horizon=1:1e999999:1", "Cannot read"),
        (f"optimize inventory --vary reorder_point=0:{10**30}", "must lie within"),
        ("estimate queue --mean served --set service=Exponential(rate=1,rate=2)", "given twice"),
        ("estimate queue --mean served --mean started --checkpoint a.json", "holds one target"),
        ("trace queue --reaches length=2 --reaches length=3", "stops at one event"),
        ("estimate queue --mean served -n 1e15 --method ce --method crude --plot a.png", "to draw"),
        ("estimate queue --mean served -n 1e15 --check --plot a.png", "nothing to draw"),
        ("estimate queue --mean served --check --relative-error 0", "--check takes"),
        ("estimate queue --mean served --checkpoint a.png --plot a.png", "overwrite the checkp"),
        ("estimate queue --mean served --checkpoint .", "must be the path of a file"),
        (f"estimate queue --reaches length={'9' * 400}", "too large"),
        ("estimate queue --mean served --method stratified(service,strata=1e17)", "memory"),
        ("estimate queue --mean served --set service=scipy.stats.gamma(a=x)", "must be numbers"),
        (f"estimate {'a' * 300}.py", "There is no file"),
        ("compare queue --mean served --vary horizon=-1,1", "With {'horizon': -1}.\n"),
        ("trace queue --replay none.csv --plot a.png", "nothing to draw"),
    ],
)
def test_mistakes_get_a_message_and_no_traceback(line, message):
    result = invoke(line)
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize(
    "text", ["open('made', 'w')", "().__class__", "[x for x in (1,)]", "scipy.stats.test()", "9**9"]
)
def test_values_are_never_run_as_code(text, tmp_path):
    with pytest.raises(desim.UsageError):
        values.value(text)
    assert not (tmp_path / "made").exists()


def test_ranges_include_both_ends_without_rounding():
    assert values.choices("50:53") == [50, 51, 52, 53]
    assert values.choices("0.1:0.3:0.1") == [0.1, 0.2, 0.3]
    assert values.search_space("0:150") == range(151)
    assert values.search_space("0.5:2") == (0.5, 2.0)


def test_a_file_with_one_model_needs_no_class(tmp_path):
    short, full = (answer(f"estimate coins.py{c} --set stake=1 -n 50") for c in ("", ":Coin"))
    assert short["value"] == full["value"]
    (tmp_path / "two_coins.py").write_text(f"{MODEL}\nclass Other(Coin): pass")
    assert "Choose from: Coin, Other." in invoke("estimate two_coins.py").stderr


def test_a_models_warning_shows_even_if_there_is_no_result(tmp_path):
    ending = "import warnings; warnings.warn('still going'); raise KeyboardInterrupt #"
    (tmp_path / "endless.py").write_text(MODEL.replace("return {", ending))
    result = invoke("estimate endless.py --set stake=1")
    assert result.exit_code == 130
    assert "Warning: still going" in result.stderr


@pytest.mark.parametrize(
    ("line", "first", "second"),
    [
        ("estimate queue -n 50", "--mean served", "--mean started"),
        ("estimate queue -n 50", "--reaches length=1", "--reaches length=2"),
        ("compare queue --vary horizon=5,10 -n 50", "--mean served", "--mean started"),
        ("derivative queue --by service.rate -n 50", "--mean served", "--mean mean_length"),
        ("steady-state queue --set horizon=500", "--mean wait", "--mean length"),
    ],
)
def test_each_of_several_targets_gets_its_result(line, first, second):
    alone = [timeless(answer(f"{line} {target}")) for target in (first, second)]
    assert timeless(answer(f"{line} {first} {second} {first}")) == alone


def test_a_result_is_not_lost_to_a_mistake_in_a_later_target():
    result = invoke("estimate queue -n 50 --mean served --mean started --mean nothing")
    assert (result.exit_code, result.stdout.count("95% confidence interval")) == (2, 2)


def test_a_repeated_option_is_named_and_the_last_counts():
    result = invoke("estimate queue --mean served -n 20 --seed 1 -n30 --json --json")
    assert json.loads(result.stdout)["n"] == 30
    assert result.stderr == "Warning: -n is given more than once. Only the last counts.\n"


def test_a_budget_may_be_as_large_as_it_likes():
    assert answer("estimate queue --mean served -n 1e30 --relative-error 0.1")["n"] < 1000


def test_a_failed_plot_keeps_the_old_picture(tmp_path, monkeypatch):
    def full(figure, file, **options):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "old.png").write_bytes(b"old")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", full)
    result = invoke("estimate queue --mean served -n 50 --plot old.png")
    assert (result.exit_code, "E[served]" in result.stdout) == (2, True)
    assert "No space left" in result.stderr
    assert (tmp_path / "old.png").read_bytes() == b"old"
    assert not list(tmp_path.glob(".*"))


def test_a_fit_is_named_and_a_rejected_one_brings_a_warning(tmp_path):
    humps = (f"{centre + k / 200}\n" for centre in (1, 9) for k in range(100))
    (tmp_path / "humps.csv").write_text("time\n" + "".join(humps))
    setting = "service=fit(read_column('humps.csv'), families=['gamma'])"
    result = invoke("estimate queue --mean served -n 50 --json --set", setting)
    assert "fit() chose Gamma(" in result.stderr
    assert "Warning: The data reject Gamma(" in result.stderr
    assert json.loads(result.stdout)["n"] == 50
