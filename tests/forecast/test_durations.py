"""The estimator of run times."""

from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lowtide.forecast.durations import Estimator, History, with_estimate
from lowtide.forecast.durations.distribution import Distribution
from lowtide.model import Config, InputError, Job, Pausing, Resolver
from lowtide.model.fingerprint import Fingerprint
from lowtide.model.units import DAY, HOUR, MAX_SPAN
from lowtide.plan.pausing.rules import may_pause

CONFIG = Config.model_validate({"regions": [{"name": "a"}]})
NIGHTLY = Fingerprint("bio", "CronJob/nightly", "nightly", "etl")
CLOCK = count()


def ran(job, *hours, ending="completed", history=None):
    history = history or History()
    for length in hours:
        history.record(job, length * HOUR, ending, ended=(now := next(CLOCK)), key=str(now))
    return history


def estimate(history, job=NIGHTLY, running=(), **options):
    return Estimator(history, CONFIG, running).estimate(job, **options)


def task(declared=None, deadline=None):
    return Resolver(CONFIG).tasks(Job("j", {"cpu": 1}, 0, declared, deadline=deadline))[0]


def hours_it_may_wait(history, job=NIGHTLY, deadline=48 * HOUR):
    planned = with_estimate(task(job.declared, deadline), estimate(history, job), CONFIG)
    return (planned.start_by - planned.margin) / HOUR


def test_the_product_limit_estimate_by_hand():
    found = Distribution.of(np.array([4.0, 1, 2, 3]), np.ones(4), np.array([False, False, True, False]))
    assert list(found.mass) == pytest.approx([1 / 4, 0, 3 / 8, 3 / 8])
    assert (found.mean, found.beyond(1).mean, found.quantile(0.5)) == pytest.approx((2.875, 3.5, 3))


@pytest.mark.parametrize(
    "names",
    [("etl-29012345", "etl-29013785", "etl-"), ("etl-x7k2p", "etl-bcdfg", "etl"), ("sim_2024-01-02", "Sim_17", "sim3")],
)
def test_serial_numbers_and_tags_are_no_part_of_a_fingerprint(names):
    images = "host:5000/etl:1", "host:5000/etl@sha256:ab", "host:5000/etl"
    found = {
        Fingerprint.of(Job("j", {}, 0, title=name, image=image)) for name, image in zip(names, images, strict=True)
    }
    assert [(one.stem, one.image) for one in found] == [(names[0][:3], "host:5000/etl")]


def test_a_regular_job_is_learnt_and_may_use_its_slack():
    history = ran(NIGHTLY, 3, 3.2, 2.8, 3)
    found = estimate(history)
    assert found.expected == pytest.approx(3 * HOUR, rel=0.02)
    assert (found.low, found.high) == pytest.approx((2.8 * HOUR, 1.5 * 3.2 * HOUR))
    assert (found.runs, found.source) == (4, "4 runs with the same owner and name")
    assert hours_it_may_wait(history) == pytest.approx(48 - 4.8)


def test_the_closest_runs_count():
    history, asked = History(), NIGHTLY._replace(size=(("cpu", 8.0),))
    others = Fingerprint("bio"), Fingerprint("bio", image="etl"), Fingerprint("bio", stem="nightly"), NIGHTLY
    for hours, like in zip((9, 7, 5, 3), others, strict=True):
        assert estimate(ran(like, *[hours] * 5, history=history), asked).expected == pytest.approx(hours * HOUR, 0.03)
    history = ran(NIGHTLY, 1, 1, 1, history=ran(asked, 5, 5, 5))
    assert estimate(history, asked).expected > 3 * HOUR > estimate(history).expected


@pytest.mark.parametrize("deadline", [None, 9 * HOUR])
@pytest.mark.parametrize("limit", [None, HOUR, DAY])
def test_a_declaration_with_no_history_against_it_is_planned_as_it_stands(deadline, limit):
    job = NIGHTLY._replace(declared=7199.5, limit=limit)
    history = ran(NIGHTLY, 0.1, 30, history=ran(job._replace(team="other"), 0.1, 30))
    for _ in range(3):
        found = estimate(history, job, running=[(job, 60.0)])
        assert with_estimate(task(7199.5, deadline), found, CONFIG) == task(7199.5, deadline)
        ran(job._replace(declared=5 * HOUR), 5, history=history)


def test_a_declaration_is_corrected_by_how_others_turned_out():
    job = NIGHTLY._replace(declared=4 * HOUR)
    generous, hopeful = ran(job._replace(declared=10 * HOUR), *[1] * 20), ran(job, *[6] * 20)
    assert estimate(generous, job).expected == pytest.approx(0.4 * HOUR, rel=0.05)
    assert (hours_it_may_wait(generous, job), hours_it_may_wait(hopeful, job)) == (44, 42)


@pytest.mark.parametrize(("deadline", "limit", "wait"), [(12, None, 0), (30, None, 6), (200, None, 12), (12, 3, 9)])
def test_with_no_evidence_the_deadline_comes_first(deadline, limit, wait):
    job = NIGHTLY._replace(limit=limit and limit * HOUR)
    assert hours_it_may_wait(History(), job, deadline * HOUR) == wait
    assert ("time limit" if limit else "no like run yet") in estimate(History(), job).source


@pytest.mark.parametrize("ending", ["failed", "killed"])
def test_runs_that_did_not_complete_never_loosen_a_deadline(ending):
    assert hours_it_may_wait(ran(NIGHTLY, *[0.01] * 20, ending=ending), deadline=20 * HOUR) == 0
    regular = ran(NIGHTLY, 2, 2, 2, 2)
    assert hours_it_may_wait(regular) == 45
    assert hours_it_may_wait(ran(NIGHTLY, 10, ending=ending, history=regular)) < 33


def test_a_failure_counts_at_its_length_and_a_kill_as_needing_longer():
    failed, killed = (ran(NIGHTLY, 1, 1, 1, ending=how, history=ran(NIGHTLY, 4, 4, 4)) for how in ("failed", "killed"))
    assert estimate(failed).expected < 2.5 * HOUR < 3.9 * HOUR < estimate(killed).expected


def test_runs_still_going_are_censored_and_tell_what_remains():
    history = ran(NIGHTLY, *[0.1, 5] * 5)
    assert estimate(history, running=[(NIGHTLY, 2 * HOUR)] * 9).expected > 1.3 * estimate(history).expected
    assert estimate(history, elapsed=2 * HOUR).expected == pytest.approx(5 * HOUR)
    assert estimate(history, running=[(NIGHTLY, 7 * HOUR)], elapsed=7 * HOUR).expected == 9 * HOUR


lengths = st.lists(st.floats(0, 500), max_size=8)


@given(
    own=lengths, others=lengths, declared=st.sampled_from([None, HOUR]), ending=st.sampled_from(["completed", "killed"])
)
def test_another_team_can_only_make_a_deadline_more_careful(own, others, declared, ending):
    job = NIGHTLY._replace(declared=declared)
    history, theirs = ran(job, *own), job._replace(team="other")
    alone = estimate(history, job)
    beside = estimate(ran(theirs, *others, ending=ending, history=history), job, running=[(theirs, 9 * DAY)])
    assert beside.high >= alone.high
    assert beside._replace(high=0) == alone._replace(high=0)


def test_a_cluster_of_long_jobs_makes_a_newcomer_more_careful():
    assert estimate(ran(Fingerprint("other"), 60, 61)).high == 3 * DAY


def test_an_estimate_is_steady_until_the_runs_really_change():
    history = ran(NIGHTLY, *[2] * 10)
    first = estimate(history)
    assert estimate(ran(NIGHTLY, 1.9, 2.05, 1.7, history=history), last=first) == first
    assert estimate(ran(NIGHTLY, 3, history=history), last=first).high > 3 * HOUR


def test_learning_can_be_turned_off():
    config = CONFIG.model_copy(update={"learn_durations": False})
    found = Estimator(ran(NIGHTLY, 5, 5), config).estimate(NIGHTLY)
    assert with_estimate(task(deadline=DAY), found, config) == task(deadline=DAY)


def test_state_survives_and_a_run_counts_once():
    history = ran(NIGHTLY, 1, 5, 2)
    assert history.record(NIGHTLY, 60, "failed", ended=0, key="uid")
    loaded = History.loads(history.dumps())
    assert not loaded.record(NIGHTLY, 60, "failed", ended=0, key="uid")
    assert (estimate(loaded), loaded.dumps()) == (estimate(history), history.dumps())


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ('{"version": 2, "teams": {}}', "of version 2, not 1"),
        ('{"version": 1, "teams": {"a": [[1, 2, 3', "damaged"),
        ('{"version": 1, "teams": {"a": [[1, 2, -3, 0, 0, 0, 0, 0, 0, 0]]}}', "damaged"),
        ("[]", "damaged"),
    ],
)
def test_damaged_state_is_refused(text, fault):
    with pytest.raises(InputError, match=fault):
        History.loads(text)


@pytest.mark.parametrize(("teams", "each"), [(1700, 1), (300, 11)])
def test_state_is_bounded_whatever_the_teams(teams, each):
    history = History()
    for number in range(teams * each):
        job = Fingerprint(f"{number % teams:063}", *["x" * 300] * 3, (("cpu", 1.0),), MAX_SPAN, MAX_SPAN)
        history.record(job, MAX_SPAN, "completed", ended=4e9 + number, key=str(number))
    assert len(history.dumps()) < 300_000
    assert history.of_team(job.team)


def test_a_busy_job_does_not_push_out_a_rare_one():
    history = ran(Fingerprint("bio", "CronJob/each-minute"), *[0.01] * 400, history=ran(NIGHTLY, 3, 3))
    assert (estimate(history).runs, len(history.of_team("bio"))) == (2, 256)


def test_a_short_task_keeps_a_little_of_its_wait_in_hand_while_run_times_are_unsure():
    def minutes(history, job=NIGHTLY):
        return with_estimate(task(job.declared), estimate(history, job), CONFIG).margin / 60

    generous = NIGHTLY._replace(declared=2 * HOUR)
    assert (minutes(History()), minutes(ran(generous, 0.1, 0.5, 1), generous)) == (45, 0)
    assert minutes(ran(NIGHTLY, 2, 2, 2)) == minutes(ran(NIGHTLY, 4, 20)) == 0


def test_a_teams_other_jobs_do_not_vouch_for_the_deadline_of_a_new_one():
    history = ran(Fingerprint("bio", "CronJob/ping", "ping", "curl"), *[0.01] * 100)
    assert estimate(history).source == "100 runs of its team"
    assert hours_it_may_wait(history, deadline=12 * HOUR) == 0


@pytest.mark.parametrize(("declared", "outrun_at"), [(10 * HOUR, 10), (None, 20)])
def test_a_task_that_has_outrun_its_first_estimate_is_paused_no_more(declared, outrun_at):
    job, pausable = NIGHTLY._replace(declared=declared), task(declared)._replace(pausing=Pausing(HOUR))
    history = ran(job, 10, 30, 10, 30, 10, 30, 30, 10)
    before, after = (estimate(history, job, elapsed=share * outrun_at * HOUR) for share in (0.8, 1.25))
    assert after.planned > after.elapsed
    assert [may_pause(with_estimate(pausable, one, CONFIG)) for one in (before, after)] == [True, False]
