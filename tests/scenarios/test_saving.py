"""The files of an experiment, in which users' text stays text."""

import csv
import json
import math
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import attrs
import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

import desim
from desim import UsageError
from desim._cli import main
from desim._scenarios import saving, spreadsheets
from support.wards import DAYS

pytestmark = pytest.mark.filterwarnings("ignore:long in scenario 1. The output is defined in only")

LABELS = [
    "=1+1",
    "<script>document.title='ran'</script>",
    "a;@SUM(1)",
    "<r><t>x</t></r>",
    "病棟 $a$",
]
OUTPUT = "-2+3 <img src=x onerror=\"document.title='ran'\">"


@attrs.frozen
class Awkward(desim.Model):
    note: str = "</td><h1>big"
    x: desim.Distribution = desim.Exponential(rate=1.0)

    def simulate(self, run):
        return {OUTPUT: -run.draw("x"), "none": None, "huge": math.inf, "fixed": 0.1 * 3}


@pytest.fixture(scope="module")
def awkward():
    with pytest.warns(desim.EstimateWarning):
        return desim.experiment(dict.fromkeys(LABELS, Awkward()), seed=17)


@pytest.fixture(scope="module")
def page(awkward, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "awkward.html"
    awkward.save(path)
    return path


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def assert_text_stayed_text(html):
    parsed = Parsed(html)
    tags = [tag for tag, _ in parsed.tags]
    assert (tags.count("h1"), tags.count("img"), tags.count("script")) == (1, 8, 0)
    assert {*LABELS, OUTPUT, repr(Awkward().note), "Experiment on Awkward"} <= set(parsed.texts)
    assert all(given["src"].startswith("data:") for _, given in parsed.tags if "src" in given)
    assert not any("href" in given for _, given in parsed.tags)
    return parsed


def test_csv_holds_the_frame_unrounded(tmp_path):
    result = desim.experiment(DAYS)
    result.save(tmp_path / "days.CSV")
    read = pd.read_csv(tmp_path / "days.CSV", keep_default_na=False)
    pd.testing.assert_frame_equal(read, result.to_dataframe(), rtol=1e-12, check_dtype=False)


@pytest.mark.parametrize("separator", ",;")
def test_no_cell_of_a_csv_file_is_a_formula(awkward, separator, tmp_path):
    awkward.save(tmp_path / "a.csv")
    with open(tmp_path / "a.csv", encoding="utf-8-sig", newline="") as file:
        cells = {cell for row in csv.reader(file, delimiter=separator) for cell in row}
    suspects = {cell for cell in cells if cell.startswith(tuple("=+-@"))}
    assert all(re.fullmatch(r"-(inf|[\d.e-]+)", cell) for cell in suspects)
    assert separator == ";" or {"'=1+1", LABELS[-1], f"'{OUTPUT}"} <= cells


def test_a_workbook_has_numbers_and_plain_text(awkward, tmp_path):
    awkward.save(tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert " ".join(book.sheetnames) == "Means Estimates Replications Warnings Settings Parameters"
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    header, *rows = book["Means"].values
    assert (header[1], [row[0] for row in rows]) == (OUTPUT, LABELS)
    assert rows[0][1:4] == (pytest.approx(awkward.estimates["=1+1"][OUTPUT].value), None, "inf")
    assert book["Replications"].max_row == 1 + 5 * 30
    assert [row[0] for row in book["Warnings"].values][1:] == list(awkward.warnings)
    assert ("seed", "17") in book["Settings"].values


def test_a_sheet_that_excel_cannot_hold_is_left_out_and_named(monkeypatch, tmp_path):
    monkeypatch.setattr(spreadsheets, "MOST_ROWS", 50)
    desim.experiment(DAYS).save(tmp_path / "a.xlsx")
    sheets = pd.read_excel(tmp_path / "a.xlsx", None, engine="calamine")
    assert "Replications" not in sheets
    assert "Replications is left out" in sheets["Warnings"].warning.iloc[-1]


def test_the_page_has_all_that_reproduces_it(awkward, page):
    texts = assert_text_stayed_text(page.read_text("utf-8")).texts
    assert set(awkward.warnings) <= set(texts)
    for name, value in {"seed": "17", "desim": desim.__version__, "x": repr(Awkward().x)}.items():
        assert texts[texts.index(name) + 1] == value
    assert not re.search(r"\de-1\d", " ".join(texts))  # Rounding is shown as no error.


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium on the PATH")
def test_a_browser_draws_the_page_and_runs_nothing(page, tmp_path):
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --window-size=1250,3000 --dump-dom"
    )
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    places = [f"--user-data-dir={tmp_path / 'profile'}", f"--screenshot={tmp_path / 'page.png'}"]
    command = ["chromium", *flags.split(), *["--no-sandbox"] * as_root, *places, page.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    assert "<title>Experiment on Awkward</title>" in shown.stdout
    assert_text_stayed_text(shown.stdout)
    pixels = imread(tmp_path / "page.png")[..., :3]
    plot_blue = np.array([0x1F, 0x77, 0xB4]) / 255
    assert np.count_nonzero(np.abs(pixels - plot_blue).max(axis=-1) < 0.02) > 500


def test_without_matplotlib_the_page_is_still_written(monkeypatch, tmp_path):
    monkeypatch.setattr(saving, "find_spec", lambda name: None)
    result = desim.experiment(DAYS)
    with pytest.warns(UserWarning, match="no plots"):
        result.save(tmp_path / "a.html")
    assert "Differences from cut = 0.5" in (tmp_path / "a.html").read_text("utf-8")


def test_a_failed_save_keeps_the_earlier_file(awkward, monkeypatch, tmp_path):
    def full(file, frame):
        file.write("half")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "a.csv").write_text("earlier")
    monkeypatch.setattr(spreadsheets, "write_csv", full)
    with pytest.raises(UsageError, match="No space left"):
        awkward.save(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(("name", "message"), [("a.xls", "must end in"), ("no/a.csv", "folder")])
def test_a_bad_name_is_refused(awkward, name, message, tmp_path):
    with pytest.raises(UsageError, match=message):
        awkward.save(tmp_path / name)


def command(*arguments):
    return CliRunner().invoke(main, ["experiment", "support.wards:Day", *map(str, arguments)])


def test_the_command_does_the_same(tmp_path):
    saves = ["--save", tmp_path / "a.csv", "--save", tmp_path / "a.xlsx"]
    ran = command("--vary", "cut=0.5,1.0", "--relative-error", "stay=0.2", *saves)
    result = desim.experiment(DAYS, relative_error={"stay": 0.2})
    assert ran.stdout == f"{result}\n"
    result.save(tmp_path / "b.csv")
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    assert len(pd.read_excel(tmp_path / "a.xlsx", "Estimates", engine="calamine")) == 6
    ran = command("--relative-error", "0.3", "--json", "--plot", tmp_path / "a.png")
    assert json.loads(ran.stdout)["n"] == desim.experiment(DAYS[0.5], relative_error=0.3).n
    assert (tmp_path / "a.png").stat().st_size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-n 1e7 --save a.txt", "--save needs a file that ends in .csv, .xlsx, .html"),
        ("-n 1e7 --save a.csv --checkpoint a.csv", "overwrite the checkpoint"),
        ("--relative-error 0.1 --relative-error stay=0.1", "one number, or OUTPUT=NUMBER"),
        ("--relative-error stay", "relative_error must be a number"),
        ("queue --vary cut=1,2", "--vary takes one model"),
    ],
)
def test_the_command_refuses_before_the_work(arguments, message, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    ran = command(*arguments.split())
    assert (ran.exit_code, message in ran.stderr) == (2, True), ran.stderr
