"""The drift check. `make lint` runs it on the checkout itself."""

from click.testing import CliRunner

from tools.generate import __main__ as generate


def test_the_check_names_an_edited_file_and_leaves_it_for_generate_to_mend(tmp_path, monkeypatch):
    monkeypatch.setattr(generate, "ROOT", tmp_path)
    for name in generate.GENERATED:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    CliRunner().invoke(generate.main)
    (tmp_path / "docs/metrics.md").write_text("edited")

    checked = CliRunner().invoke(generate.main, ["--check"])
    assert checked.exit_code == 1
    assert "out of date: docs/metrics.md; run `make generate`" in checked.output
    assert (tmp_path / "docs/metrics.md").read_text() == "edited"

    assert CliRunner().invoke(generate.main).output == "wrote docs/metrics.md\n"
    assert CliRunner().invoke(generate.main, ["--check"]).exit_code == 0
