import pytest

from lowtide.formats.config import parse_config
from lowtide.model.errors import InputError


def parse(text, folder):
    return parse_config(f"regions: [{{name: site, {text}}}]", source="config.yaml", folder=folder).regions[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("carbon: {provider: watime}", "did you mean 'watttime'"),
        ("carbon: {provider: csv}", "needs `path`"),
        ("carbon: {path: de.csv}", "set `provider` to csv"),
        ("carbon: {provider: carbonawaresdk}", "needs `url`"),
        ("carbon: {provider: neso, signal: marginal}", "does not read `signal`"),
        ("carbon: {provider: neso, url: 'localhost:80'}", "must be like https://"),
        ("inflexible: {cpus: 4}", "did you mean 'cpu'"),
        ("inflexible: 4", "must be amounts"),
        ("inflexible: {provider: prometheus, url: 'http://localhost'}", "needs `queries`"),
    ],
)
def test_a_mistake_names_its_fix(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        parse(text, tmp_path)


def test_a_password_in_a_url_is_refused_and_not_repeated(tmp_path):
    with pytest.raises(InputError, match="keys go in `secret`") as caught:
        parse("carbon: {provider: neso, url: 'http://alice:hunter2@localhost'}", tmp_path)
    assert "hunter2" not in str(caught.value)


def test_inflexible_load_is_amounts_or_a_source(tmp_path):
    assert parse("inflexible: {cpu: 500m, memory: 1Ki}", tmp_path).inflexible == {"cpu": 0.5, "memory": 1024}
    assert parse("inflexible: {provider: csv, path: a.csv}", tmp_path).inflexible.path == str(tmp_path / "a.csv")
