"""Every notebook runs on the bundled sample, and is committed with its outputs.

A paper's notebook is checked by the tables that it shows, found by their cells' ids, against values computed
here on the sample.
"""

import re
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import bayesmort as bm

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(path.stem for path in FOLDER.glob("*.ipynb"))
PAPERS = ["error-scale", "gender-gap", "model-effect", "pensions-lc-cbd", "subpopulations"]


def committed(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


@pytest.fixture
def on_the_sample(tmp_path, monkeypatch):
    monkeypatch.delenv("BAYESMORT_HMD", raising=False)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    shutil.copytree(FOLDER / "published", tmp_path / "published")
    return lambda name: NotebookClient(committed(name), timeout=600, kernel_name="python3").execute(
        cwd=str(tmp_path)
    )


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def rows(notebook, cell_id):
    """The numbers in each row of a cell's table, by the row's last label, in the order shown."""
    (cell,) = (cell for cell in notebook.cells if cell.id == cell_id)
    (result,) = (output for output in cell.outputs if output.output_type == "execute_result")
    body = result.data["text/html"].partition("<tbody>")[2]
    found = []
    for row in body.split("<tr>")[1:]:
        values = " ".join(re.findall(r"<td>(.*?)</td>", row))
        numbers = np.array(re.findall(r"(?<![\w.])-?\d+\.?\d*", values), float)
        found.append((re.findall(r"<th.*?>(.*?)</th>", row)[-1], numbers))
    return found


def table(notebook, cell_id):
    return np.array([numbers for _, numbers in rows(notebook, cell_id)])


def danish_rates(sex, ages, years):
    data = bm.read("sample", sex=sex, ages=ages, years=years)
    return data.deaths.values[0] / data.central_exposure.values[0]


def svd(m):
    """The level, age profile and index of the least-squares Lee-Carter fit."""
    level = np.log(m).mean(axis=1)
    u, s, vt = np.linalg.svd(np.log(m) - level[:, None])
    return level, u[:, 0], s[0] * vt[0]


def years_lived(m):
    """At these rates in turn, with deaths at mid-year; and the share still alive."""
    alive = np.cumprod([1, *((1 - m / 2) / (1 + m / 2))])
    return (alive[:-1] + alive[1:]).sum() / 2, alive[-1]


@pytest.mark.parametrize("name", [name for name in NOTEBOOKS if name not in PAPERS])
def test_a_tutorial_runs_to_its_closing_checks(name, on_the_sample):
    assert all(cell.execution_count for cell in on_the_sample(name).cells if cell.cell_type == "code")


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_committed_outputs_are_whole_credited_and_portable(name):
    notebook = committed(name)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert "error" not in {output.output_type for output in outputs(notebook)}
    assert re.search("Human Mortality Database|Statistics Denmark", str(notebook.cells))
    texts = [
        output.get("text") or output.get("data", {}).get("text/plain", "") for output in outputs(notebook)
    ]
    assert not re.findall(r"(?<![\w.])/(?:home|root|tmp|work|Users)/\S+", "".join(texts))


@pytest.mark.parametrize(
    ("name", "tables", "figures"),
    [
        ("error-scale", [*range(1, 7), *(f"A{n}" for n in range(1, 8))], ["1", "A1", "A2"]),
        ("gender-gap", range(1, 6), range(1, 8)),
        ("model-effect", range(1, 4), range(1, 31)),
        ("pensions-lc-cbd", [1], range(1, 11)),
        ("subpopulations", range(1, 8), range(1, 5)),
    ],
)
def test_the_last_cell_accounts_for_every_table_and_figure(name, tables, figures):
    listed = {"Table": set(), "Figure": set()}
    for kind, numbers in re.findall(r"^\| (Table|Figure)s? ([^:|]+)", committed(name).cells[-1].source, re.M):
        for letter, first, last in re.findall(r"(A?)(\d+)(?:-A?(\d+))?", numbers):
            listed[kind] |= {f"{letter}{n}" for n in range(int(first), int(last or first) + 1)}
    assert listed == {"Table": set(map(str, tables)), "Figure": set(map(str, figures))}


def test_error_scale_on_the_sample(on_the_sample):
    notebook = on_the_sample("error-scale")
    m = danish_rates("male", (30, 89), (1974, 2012))
    level, profile, index = svd(m)
    squares = (np.log(m) - level[:, None] - np.outer(profile, index)) ** 2
    for cell_id, ages in {"table-1": slice(None), "table-a2": slice(21), "table-a4": slice(21, None)}.items():
        assert table(notebook, cell_id)[0, 0] == pytest.approx(squares[ages].sum(), abs=0.006)
    wrong_a = 20 * np.log(1.4) ** 2 + 39 * np.log(1.05) ** 2
    assert table(notebook, "section-3")[0, 0] == pytest.approx(wrong_a, abs=0.0006)


def test_gender_gap_on_the_sample(on_the_sample):
    notebook = on_the_sample("gender-gap")
    data = bm.read("sample", ages=(60, 75), years=(1998, 2012))
    options = {"method": "point", "as_published": True, "replicates": 0, "workers": 1, "progress": False}
    fitted = bm.gender_gap(data, cir_ages=(62, 67), evaluations=300, **options).parameters.set_index("age")
    bias = 1e4 * (fitted.zeta - 1).abs()
    assert table(notebook, "table-1")[0, [12, 14]] == pytest.approx([bias.max(), bias.idxmax()], abs=0.06)
    sigma = 100 * fitted.sigma
    assert table(notebook, "table-2")[0, [0, 2]] == pytest.approx([sigma.min(), sigma.idxmin()], abs=0.06)


def test_model_effect_on_the_sample(on_the_sample):
    shown = dict(rows(on_the_sample("model-effect"), "drift"))
    data = bm.read("sample", sex="male", ages=(65, 89), years=(1991, 2010))
    for name, factors, dynamics in [("LC1", 1, "arima(1,1,0)"), ("LC2bi", 2, "var(1)")]:
        model = bm.models.lee_carter(factors, likelihood="binomial", dynamics=dynamics)
        e65 = (
            bm.fit(model, data, method="point").forecast(2030, noise=False).life_expectancy(65, years=[2030])
        )
        assert shown[name] == pytest.approx([e65.item()], abs=0.006)


def test_pensions_on_the_sample(on_the_sample):
    shown = dict(rows(on_the_sample("pensions-lc-cbd"), "table-1"))
    for sex, column in {"female": 3, "male": 8}.items():
        level, profile, index = svd(danish_rates(sex, (50, 99), (1980, 2012)))
        m = np.exp(level + profile * (index[-1] + 4 * (index[-1] - index[0]) / 32))
        lived, alive = years_lived(m[15:-1])
        # The notebook closes its table by another rule, for the few who reach 99.
        assert shown["2016"][column] == pytest.approx(lived + alive / m[-1], abs=0.03)


def test_subpopulations_on_the_sample(on_the_sample):
    notebook = on_the_sample("subpopulations")
    m = danish_rates("male", (60, 89), (1999, 2008))
    for age, cell_id in {60: "table-5", 70: "table-6", 80: "table-7"}.items():
        observed = dict(rows(notebook, cell_id))["DNK male"][0]
        assert observed == pytest.approx(years_lived(np.diag(m[age - 60 :]))[0], abs=0.006)
    counts = dict(rows(notebook, "table-2"))
    assert (counts["p-simple"][0], counts["m-one"][0]) == (2 * (2 * 30 + 25 - 2), 2 * 30 + 24 - 1)
