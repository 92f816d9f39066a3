"""A campaign's table as input, and a campaign that cannot succeed."""

from concurrent.futures import ThreadPoolExecutor

import attrs
import pytest

import chirpband as cb
from chirpband.campaigns import Population, Task, run_campaign


@attrs.frozen(slots=False, eq=False)
class Late(Task):
    first: int = 0
    columns = ("remark", "sigma_psi")
    batch = 64

    def measure(self, member):
        if member.number < self.first:
            raise cb.InputError(f"it needs {member.seed:.3g} samples")
        return {"remark": "None", "sigma_psi": 0.1}


def run(task, population, folder):
    with ThreadPoolExecutor(1) as threads:
        return run_campaign(task, population, folder, executor=threads, workers=1)


def test_names_survive_and_a_row_is_a_binary(setting, heavy, tmp_path):
    pytest.importorskip("pandas")
    task, names = Late(*setting), ["NA", "nan", "007"]
    population = Population(catalogue={"name": names}, prior=heavy(1).prior)
    table = run(task, population, tmp_path).to_pandas()
    assert list(table["name"]) == names and list(table["remark"]) == ["None"] * 3
    columns = population.realise(task.model, 0).columns
    assert list(task.model.pack_one(table.iloc[1], "binary")) == pytest.approx(
        [columns[name][1] for name in task.model.names], rel=1e-14
    )
    with pytest.raises(cb.InputError, match="did you mean 'inclination'"):
        task.model.pack({**table.iloc[1], "inclinaton": 1.0})


def test_a_hopeless_campaign_stops(setting, heavy, tmp_path, rows):
    with pytest.raises(cb.InputError, match="failed alike: it needs"):
        run(Late(*setting, first=3000), heavy(3000), tmp_path)
    assert 200 <= len(rows(tmp_path / "table.csv")) < 600


def test_hopeless_sources_at_the_start_do_not_stop_it(setting, heavy, tmp_path, rows):
    with pytest.warns(cb.ChirpbandWarning, match="400 of 450 sources failed"):
        summary = run(Late(*setting, first=400), heavy(450), tmp_path)
    assert [int(row["source"]) for row in rows(summary.path)] == list(range(450))
