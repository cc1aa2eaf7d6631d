from pathlib import Path

import pytest

from lowtide.formats.config import load_config, parse_config
from lowtide.model.errors import InputError

CLEAN = """\
slot: 90m
regions:
  - {name: a, pue: 1.25, capacity: {cpu: 8}, carbon: {provider: csv, path: a.csv, dateOrder: dmy}}
  - {name: b, pue: 1.25, inflexible: {provider: csv, path: /load.csv}}
priorities: {Slot: {weight: 1, maxDelay: 2h}}
"""
OTHERWISE = """\
# A title
---
Slot: 1:30:00

REGIONS:
  - &first
    name: a
    PUE: 1,25
    capacity: {CPU: "8"}
    carbon: {Provider: CSV, path: a.csv, dateorder: DMY}
  - {name: b, pue: 1.25, inflexible: {<<: {provider: prometheus, path: /load.csv}, provider: csv}}
priorities: {Slot: {weight: 1, MaxDelay: PT2H}}
---
"""


def parse(text):
    return parse_config(text, source="config.yaml", folder=Path("/etc"))


def test_paths_start_at_the_file(write):
    path = write(CLEAN, "folder/config.yaml")
    first, second = load_config(path).regions
    assert (first.carbon.path, second.inflexible.path) == (str(path.parent / "a.csv"), "/load.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_other_spellings_give_the_same_config(write, encoding):
    assert load_config(write(OTHERWISE.replace("\n", "\r\n").encode(encoding))) == load_config(write(CLEAN))


def test_norway_is_not_false():
    assert parse("regions: [{name: no, carbon: {zone: NO}}]").regions[0].carbon.zone == "NO"


def test_gpu_is_short_for_nvidias_as_in_a_table():
    assert parse("watts: {gpu: 250}").watts == {"nvidia.com/gpu": 250}


def test_an_empty_file_is_the_defaults():
    assert parse("# nothing yet\n") == parse("{}")


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("slot: 1h\nhorizn: 2d", "line 2: unknown key 'horizn'; did you mean 'horizon'"),
        ("regions:\n- name: a\n- name: b\n  pue: 0.5", r"line 4: regions\[1\].pue: must be .* 1, not '0.5'$"),
        ("regions:\n- pue: 2", r"line 2: regions\[0\].name: is missing"),
        ("regions: a", "line 1: regions: must be a list"),
        ("regions: [{name: a}]\ndefaults:\n  home: b", "line 3: defaults.home: unknown region"),
        ("watts:\n  cpus: 3", "line 2: watts.cpus: unknown key 'cpus'; did you mean 'cpu'"),
        ("slot: 60", "slot: '60' has no unit"),
        ("regions: [{name: a, capacity: {cpu: '1,000'}}]", "'1,000' is not a quantity"),
        ("slot: 1h\nslot: 2h", "line 2: the key 'slot' is repeated"),
        ('{"slot": "1h",\n"slot": "2h"}', "line 2: the key 'slot' is repeated"),
        ("slot: 1h\nSlot: 2h", "unknown key 'Slot'"),
        ("slot: 1h\n---\nslot: 2h", "line 3: a second document"),
        ("defaults:\n\thome: a", "line 2: .*spaces, not tabs"),
        ("defaults: {regions: *}", "line 1: is not valid YAML"),
        ("slot: {{ .Values.slot }}", "render a template first"),
        ("- slot", "must be a mapping"),
    ],
)
def test_faults_name_the_line_and_the_key(text, fault):
    with pytest.raises(InputError, match=f"^config.yaml, .*{fault}"):
        parse(text)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.yaml: No such file"):
        load_config(tmp_path / "absent.yaml")
