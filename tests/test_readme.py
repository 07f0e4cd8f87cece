"""The README's examples, run as they stand."""

import re
import shlex
import shutil
from contextlib import nullcontext

from gkselect.commands import cli
from tests.support.airflow import context
from tests.support.spark import ROOT

README = (ROOT / "README.md").read_text()


def test_python_examples(spark, airflow_home, shared_session_submits, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    names = {"spark": spark}
    operator_example, function_example = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    exec(operator_example, names)
    task, run = names["amounts"], context()
    task.execute(run)
    assert f"# {run['pushed']['percentiles']}" in operator_example
    exec(function_example, names)
    assert f"# {capsys.readouterr().out.splitlines()[-1]}" in function_example


def test_commands(spark, tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(cli, "command_session", lambda *_, **__: nullcontext(spark))
    monkeypatch.setattr(cli, "_take_over_process", lambda verbose: None)
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests" / "data" / "synthetic-trades.csv", tmp_path)
    lines = re.findall(r"^gkselect (.*)", README.replace("\\\n", ""), re.MULTILINE)
    assert [line.split()[0] for line in lines] == ["compute", "verify", "report"]
    for line in lines:
        command, _, target = line.replace("tests/data/", f"{tmp_path}/").partition(" > ")
        assert cli.main(shlex.split(command, comments=True)) == 0
        if target:
            (tmp_path / target.split()[0]).write_text(capfd.readouterr().out)
    assert "<svg" in (tmp_path / "report.html").read_text()

    (tmp_path / "synthetic-trades.csv").write_text("desk,amount\nfx,1\n")
    assert cli.main(["verify", "report.json"]) == 1


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_each_recipe_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "docs" / "data", tmp_path / "docs" / "data")
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs" / "recipes.md").read_text(), {}
    recipes = re.findall(r"```python\n(.*?)```\n\n```text\n(.*?)```", page, re.DOTALL)
    assert len(recipes) == page.count("```python") >= 5
    for code, shown in recipes:
        exec(code, names)
        assert capsys.readouterr().out == shown
