import json

from click.testing import CliRunner

from desim._cli import main

JOB = "estimate queue --reaches length=12 --method ce -n 5000 --json"


def test_the_command_line_runs_on_a_dask_scheduler(client):
    def value(*more):
        result = CliRunner().invoke(main, [*JOB.split(), *more], catch_exceptions=False)
        return json.loads(result.stdout)["value"]

    def tasks_seen():
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    before = tasks_seen()
    assert value("--scheduler", client.scheduler.address) == value()
    assert tasks_seen() > before


def test_an_address_that_makes_no_sense_is_named():
    result = CliRunner().invoke(main, [*JOB.split(), "--scheduler", "nonsense://127.0.0.1:1"])
    assert result.exit_code == 2
    assert "Cannot reach a Dask scheduler" in result.stderr
