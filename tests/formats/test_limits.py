import gzip
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lowtide.formats import limits
from lowtide.formats.documents import read_documents
from lowtide.formats.text import read_text
from lowtide.model.errors import InputError

LAUGHS = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1},' * 9}]\n" for n in range(1, 30))
TOWER = "a0: &a0 x\n" + "".join(f"a{n}: &a{n} {'[' * 60}*a{n - 1}{']' * 60}\n" for n in range(1, 30))


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        pytest.param(LAUGHS, "aliases grow the file", id="laughs"),
        pytest.param(TOWER, "nested deeper", id="deep-by-aliases"),
        pytest.param("a: &a [*a]", "no whole anchor", id="cycle"),
        pytest.param("[" * 100_000 + "]" * 100_000, "nested deeper", id="very-deep"),
        pytest.param("[" * 101 + "]" * 101, "nested deeper", id="deep-json"),
        pytest.param("- " * 101 + "x", "nested deeper", id="deep-yaml"),
        pytest.param("[" + "1," * limits.MAX_VALUES + "1]", "values", id="many"),
    ],
)
def test_documents_past_a_limit(text, fault):
    with pytest.raises(InputError, match=fault):
        list(read_documents(text, "file"))


def test_a_template_shared_by_many_jobs_is_no_bomb():
    (document,) = read_documents(f"- &big {list(range(200))}\n" + "- {name: x, spec: *big}\n" * 2000, "file")
    assert document[-1]["spec"] == list(range(200))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_size_counts_after_unpacking(write, pack):
    assert len(read_text(write(pack(b"x" * 2**20)), limit=2**20)) == 2**20
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_text(write(pack(b"x" * 2**21)), limit=2**20)


def test_a_cut_archive(write):
    with pytest.raises(InputError, match="cut short"):
        read_text(write(gzip.compress(b"duration,cpu\n")[:-5]))


def test_too_many_rows_jobs_and_tasks(jobs):
    with pytest.raises(InputError, match="limit of 2,000,000 lines"):
        jobs("duration,cpu\n" + "\n" * limits.MAX_ROWS)
    with pytest.raises(InputError, match="limit of 1,000,000 jobs"):
        jobs("duration,cpu\n" + "1h,1\n" * (limits.MAX_JOBS + 1))
    with pytest.raises(InputError, match="line 2: is longer than the limit"):
        jobs("duration,cpu\n" + "," * limits.MAX_LINE + "1h\n")
    pod = "{spec: {template: {spec: {containers: [{resources: {limits: {cpu: 1}}}]}}}}"
    batch = f"---\n{{kind: BatchJob, metadata: {{generateName: a}}, spec: {{tasks: 100000, template: {pod}}}}}\n"
    with pytest.raises(InputError, match="1,000,000 tasks"):
        jobs(batch * 11)


SAMPLES = [
    "name,submit,duration,cpu,memory,deadline,regions\na,6/14/2023 1:30 PM,1h,1,1Gi,2h,*\n",
    "JobID|Submit|Elapsed|NCPUS|ReqMem|AllocTRES\n1|2023-06-01T08:00:00|1-02:00:00|8|1Gn|cpu=8,mem=1G\n",
    "; UnixStartTime: 1\n1 0 5 600 4 -1 -1 4 900 1 1 3 7 -1 -1 -1 -1 -1\n",
    "kind: List\nitems:\n- kind: Job\n  metadata: {name: a, annotations: {lowtide.dev/volume: 1}}\n"
    "  spec: {template: {spec: {containers: [{resources: {limits: {cpu: 1}}}]}}}\n",
]


def test_damage_is_read_or_refused_and_never_a_crash(jobs):
    outcomes = []

    @settings(max_examples=400)
    @given(st.sampled_from(SAMPLES), st.data(), st.text("019.,;:|-+ \n\"'[]{}&*#ehZ", max_size=4))
    def damage(text, data, junk):
        at = data.draw(st.integers(0, len(text)))
        with suppress(InputError):
            outcomes.extend(jobs(text[:at] + junk + text[at + data.draw(st.integers(0, 5)) :]))

    damage()
    assert outcomes
    assert all(task.duration > 0 and task.requests["cpu"] > 0 for task in outcomes)
