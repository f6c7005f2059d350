import subprocess
import sys
from html.parser import HTMLParser

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli.app import main

DANES = ["example:denmark", "--sex", "male", "--years", "2010", "--seed", "1"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code or 0, *capsys.readouterr())

    return command


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_fit_prints_and_writes_what_python_gives(run, tmp_path, danish_fit):
    status, printed, _ = run("fit", "mixture", *DANES)
    folder, fit = tmp_path / "mixture-Denmark-male-2010", danish_fit("mixture")
    assert status == 0 and "All checks passed" in printed and "Statistics Denmark" in printed
    assert bm.load(folder / "fit.nc").trace.identical(fit.trace)
    summary = pd.read_csv(folder / "summary.csv", index_col="parameter")
    pd.testing.assert_frame_equal(summary, fit.summary())
    e0 = float(fit.measures()["e0"].mean())
    table = pd.read_csv(folder / "life_table.csv")
    assert table["ex_lower95"][0] < table["ex"][0] == pytest.approx(e0)
    page = Page(folder / "report.html")
    assert f"Life expectancy at birth is {e0:.1f} years" in page.text
    assert page.sources and all(source.startswith("data:") for source in page.sources)

    status, _, error = run("fit", "siler", *DANES, "--out", folder)
    assert (
        status == 2
        and "--overwrite" in error
        and bm.load(folder / "fit.nc").model.name == "mixture"
    )
    assert run("report", folder, "--out", "again")[0] == 0
    assert Page(tmp_path / "again/report.html").text == page.text


def test_a_fit_that_fails_its_checks_is_saved_and_exits_with_3(run, tmp_path):
    status, printed, _ = run("fit", "siler", *DANES, "--draws", 20, "--out", "short")
    assert status == 3 and "CHECKS FAILED" in printed
    assert not bm.load(tmp_path / "short/fit.nc").diagnostics.ok
    assert "failed its checks" in Page(tmp_path / "short/report.html").text


def test_options_reach_the_model_and_the_data(run, tmp_path):
    arguments = [
        "example:usa",
        "--sex",
        "female",
        "--years",
        "2000",
        "--method",
        "prior",
        "--draws",
        10,
    ]
    prior = ["--prior", "alpha=Beta(alpha=2, beta=20)", "--set", "infant_scale=free"]
    status, printed, notices = run(
        "fit", "mixture", *arguments, *prior, "--overdispersion", "--out", "a"
    )
    fit = bm.load(tmp_path / "a/fit.nc")
    assert status == 0 and "pooled" in notices and "10,000" in printed
    assert fit.data.to_frame()["age"].max() == 100
    own = {"alpha": bm.Prior("Beta", alpha=2, beta=20)}
    assert fit.model == bm.Mixture(
        likelihood="multinomial", overdispersion=True, infant_scale="free", priors=own
    )
    run("fit", "siler", *arguments, "--ages", "20-89", "--out", "b")
    assert list(bm.load(tmp_path / "b/fit.nc").data.to_frame()["age"].iloc[[0, -1]]) == [20, 89]


def test_labels_stay_text(run, tmp_path, danish_men):
    label = "=1+1 <script>$x^$ ../up"
    danish_men.to_frame().assign(population=label).to_csv(tmp_path / "odd.csv", index=False)
    assert run("fit", "siler", "odd.csv", "--method", "mle")[0] == 0
    (folder,) = (path for path in tmp_path.iterdir() if path.is_dir())
    page = Page(folder / "report.html")
    assert label in page.text and "script" not in page.tags


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "gompers", *DANES], "mixture, sbn-hn"),
        (["fit", "siler", "example:denmark", "--years", "2010"], "female, male"),
        (["fit", "siler", "example:denmark", "--sex", "male", "--years", "1900"], "1974"),
        (["fit", "siler", "example:denmark", "--years", "2010-2000"], "rising range"),
        (["fit", "siler", "nowhere.csv"], "nowhere.csv"),
        (["fit", "siler", *DANES, "--prior", "a9=HalfNormal(sigma=1)"], "a1, b1"),
        (["fit", "siler", *DANES, "--prior", "a1=wide"], "such as"),
        (["fit", "siler", *DANES, "--set", "colour=red"], "likelihood"),
        (["fit", "siler", *DANES, "--out", f"{__file__}/inside"], "Cannot write"),
        (["compare", "one.nc"], "two or more"),
        (["report", "nowhere.nc"], "no file"),
    ],
)
def test_bad_input_is_one_message_and_no_output(arguments, message, run, tmp_path):
    status, printed, error = run(*arguments)
    assert (status, printed, error.count("\n")) == (2, "", 1) and message in error
    assert list(tmp_path.iterdir()) == []


def test_a_full_disk_leaves_earlier_results_whole(run, tmp_path, monkeypatch):
    run("fit", "siler", *DANES, "--method", "mle", "--out", "kept")
    before = {path: path.read_bytes() for path in (tmp_path / "kept").iterdir()}

    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pathlib.Path.write_bytes", full)
    status, _, error = run(
        "fit", "mixture", *DANES, "--method", "mle", "--out", "kept", "--overwrite"
    )
    assert status == 2 and "No space left" in error
    assert {path: path.read_bytes() for path in (tmp_path / "kept").iterdir()} == before


def test_compare_takes_data_or_saved_fits(run, tmp_path, danish_fit):
    for name in ("mixture", "siler"):
        danish_fit(name).save(tmp_path / f"{name}.nc")
    assert run("compare", "siler.nc", "mixture.nc", "--out", "saved")[0] == 0
    status, printed, _ = run("compare", *DANES, "--model", "mixture", "--model", "siler")
    assert status == 0 and "mixture predicts left-out data best" in printed
    tables = [
        pd.read_csv(tmp_path / folder / "comparison.csv") for folder in ("saved", "comparison")
    ]
    pd.testing.assert_frame_equal(*tables, atol=1e-3)
    assert "too close to call" in Page(tmp_path / "comparison/report.html").text


def test_models_lists_the_catalogue_and_shows_priors(run):
    assert [line.split()[0] for line in run("models")[1].splitlines()] == list(bm.MODELS)
    shown = run("models", "siler")[1]
    assert repr(bm.Siler().priors["b3"]) in shown and "μ(x)" in shown and ">>>" not in shown


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "bayesmort", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_loads_nothing_heavy():
    imported = imported_by("--help")
    assert "typer" in imported and not imported & {"numpy", "pandas", "pymc"}


def test_fit_loads_only_what_it_uses_and_two_processes_write_the_same(run, tmp_path):
    run("fit", "mixture", *DANES, "--cores", 1, "--out", "one")
    imported = imported_by("fit", "mixture", *DANES, "--out", tmp_path / "all")
    assert "matplotlib.figure" in imported
    assert not imported & {"pymc", "pytensor", "nutpie", "scipy.stats", "arviz", "dask"}
    for name in ("report.html", "life_table.csv"):
        assert (tmp_path / "all" / name).read_bytes() == (tmp_path / "one" / name).read_bytes()


def test_a_law_that_misses_its_data_says_so_and_exits_with_0(run, tmp_path):
    status, printed, _ = run("fit", "siler", *DANES, "--out", "pure")
    assert status == 0 and "DOES NOT FOLLOW" in printed and "--flexible" in printed
    assert 'class="verdict failed"' in (tmp_path / "pure/report.html").read_text("utf-8")
    prior = "departure_sd=LogNormal(mu=-1, sigma=0.5)"
    status, printed, _ = run(
        "fit", "siler", *DANES, "--flexible", "--prior", prior, "--out", "free"
    )
    assert status == 0 and "The model follows the data" in printed
    assert 'class="verdict"' in (tmp_path / "free/report.html").read_text("utf-8")
    assert bm.load(tmp_path / "free/fit.nc").model.priors["departure_sd"].arguments["mu"] == -1
    assert len(pd.read_csv(tmp_path / "free/departure.csv")) == 99

    status, printed, _ = run("compare", "pure", "free")
    table = pd.read_csv(tmp_path / "comparison/comparison.csv", index_col="model")
    assert status == 0 and table["adequate"].to_dict() == {"free": True, "pure": False}
    assert "Sampling: All checks passed" in printed and "too narrow: pure." in printed
    assert table["e0_observed"].tolist() == pytest.approx([77.1, 77.1], abs=0.05)


def test_a_standard_is_read_from_a_file(run, tmp_path):
    men = bm.example("denmark").sel(sex="male", year=2000).to_frame()
    men.to_csv(tmp_path / "2000.csv", index=False)
    assert run("fit", "flexible", *DANES, "--standard", "2000.csv", "--out", "out")[0] == 0
    now = bm.example("denmark").sel(sex="male", year=2010).to_frame()
    ratio = now["deaths"].sum() / (now["exposure"] * men["deaths"] / men["exposure"]).sum()
    measures = pd.read_csv(tmp_path / "out/measures.csv")
    assert measures["actual_to_expected"][0] == pytest.approx(ratio, rel=0.002)
    assert "ratio of actual deaths" in Page(tmp_path / "out/report.html").text
    status, _, error = run("fit", "siler", *DANES, "--trend", "polynomial", "--pooled")
    assert status == 2 and "cannot be combined" in error
