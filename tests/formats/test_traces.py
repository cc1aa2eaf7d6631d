import gzip

import pytest

from lowtide.model.errors import InputError
from lowtide.model.units import GIB, GPU, format_time

SACCT = """\
JobID|JobName|Account|Submit|Start|Elapsed|NNodes|AllocCPUS|ReqMem|AllocTRES|State
7|a|"b|ml|2023-06-01T08:00:00|2023-06-01T09:00:00|1-02:00:00|1|8|1G|cpu=8,gres/gpu:a100=2,gres/gpu=2,mem=32G|COMPLETED
7.batch|batch|ml|2023-06-01T09:00:00|2023-06-01T09:00:00|1-02:00:00|1|8||cpu=8,mem=32G|COMPLETED
8_1|sim|phys|2023-06-01T08:05:00|2023-06-01T08:05:00|05:30|2|1.50K|4Gn||FAILED
9|sim|phys|2023-06-01T08:06:00|2023-06-01T08:06:00|00:10:00|1|4|512Mc||TIMEOUT
10|sim|phys|2023-06-01T08:07:00|Unknown|00:00:00|1|0|4Gn||PENDING
11|sim|phys|2023-06-01T08:08:00|None|00:00:00|1|4|4Gn||CANCELLED by 1
"""
SWF = """\
; Version: 2.2
; UnixStartTime: 1685606400
1   0  5  600  4 -1 -1  4 900 1048576 1 3 7 -1 -1 -1 -1 -1
2  60 -1   -1 -1 -1 -1  4 900      -1 5 3 7 -1 -1 -1 -1 -1
3 120 -1   30 -1 -1 -1  2  -1      -1 0 3 -1 -1 -1 -1 -1 -1
"""
ALIBABA = """\
name,cpu_milli,memory_mib,num_gpu,gpu_milli,gpu_spec,qos,pod_phase,creation_time,deletion_time,scheduled_time
a,1500,2048,1,250,,LS,Running,10,700,100
b,4000,0,0,0,,BE,Pending,20,50,
c,4000,1024,2,1000,,BE,Failed,0,60,0
"""


def test_sacct(jobs):
    tasks = jobs(SACCT, timeZone="Europe/Berlin")
    assert [(task.job, task.team, task.duration, task.requests) for task in tasks] == [
        ("7", "ml", 93600, {"cpu": 8, "memory": 32 * GIB, GPU: 2}),
        ("8_1", "phys", 330, {"cpu": 1536, "memory": 8 * GIB}),
        ("9", "phys", 600, {"cpu": 4, "memory": 2 * GIB}),
    ]
    assert format_time(tasks[0].submit) == "2023-06-01T06:00:00Z"
    assert "1 job step" in jobs.notes
    assert "2 rows that never ran" in jobs.notes
    assert jobs(SACCT.replace("\n", "|\n"), timeZone="Europe/Berlin") == tasks  # sacct -p


def test_sacct_with_other_columns(jobs):
    (task,) = jobs("JobIDRaw|Start|End|AllocTRES\n1|2023-06-01T08:00:00|2023-06-01T08:01:00|billing=9,cpu=2\n")
    assert (format_time(task.submit), task.duration, task.requests) == ("2023-06-01T08:00:00Z", 60, {"cpu": 2})
    assert "local times for UTC" in jobs.notes


def test_swf(jobs):
    tasks = jobs(SWF)
    assert [(task.job, task.team, format_time(task.submit), task.duration, task.requests) for task in tasks] == [
        ("job-1", "group-7", "2023-06-01T08:00:00Z", 600, {"cpu": 4, "memory": 4 * GIB}),
        ("job-3", "default", "2023-06-01T08:02:00Z", 30, {"cpu": 2}),
    ]
    assert "1 row that never ran" in jobs.notes
    assert jobs(gzip.compress(f"My trace\n\n{SWF}{SWF}".encode())) == tasks
    assert jobs(SWF.replace("UnixStartTime", "Note"))[1].submit == jobs.now + 120


def test_alibaba(jobs):
    assert [
        (task.job, task.submit - jobs.now, task.duration, task.priority, task.requests) for task in jobs(ALIBABA)
    ] == [
        ("a", 10, 600, "high", {"cpu": 1.5, "memory": 2 * GIB, GPU: 0.25}),
        ("c", 0, 60, "low", {"cpu": 4, "memory": GIB, GPU: 2}),
    ]
    assert "1 row that never ran" in jobs.notes


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (SACCT.partition("\n")[2], "without its header; make it with `sacct -P"),
        ("JobID|JobName|AllocCPUS|State\n1|a|1|COMPLETED\n", "no Elapsed column; make it with"),
        (SACCT.replace("05:30", "soon"), "line 4: Elapsed: "),
        (SWF + "4 130 -1 30\n", "line 6: is not 18 numbers"),
        (ALIBABA.replace("700", "70"), "line 2: deletion_time: must be at or after"),
        (ALIBABA.replace("LS", "Gold"), "line 2: qos: unknown class"),
    ],
)
def test_faults(jobs, text, fault):
    with pytest.raises(InputError, match=fault):
        jobs(text)


@pytest.mark.parametrize(
    ("name", "ran", "never"), [("openb_pod_list_default.csv", 7255, 897), ("NASA-iPSC-1993-3.1-cln.swf.gz", 18066, 173)]
)
def test_real_traces(jobs, shared, name, ran, never):
    assert len(jobs(shared / "data/jobs" / name)) == ran
    assert f"{never} rows that never ran" in jobs.notes


def test_real_sacct(jobs, shared):
    header = (
        "JobID JobIDRaw Cluster Partition QOS Account Group GID User UID Submit Eligible Start End Elapsed ExitCode "
        "State NNodes NCPUS ReqCPUS ReqMem ReqTRES AllocTRES Timelimit NodeList JobName\n"
    )
    tasks = jobs(header.replace(" ", "|") + (shared / "data/jobs/sacct_xdmod_phillips.log").read_text())
    assert len(tasks) == 4285 - 261
    assert max(task.requests["memory"] for task in tasks) == 184_000 * 2**20  # ReqMem claims petabytes
