"""The contract of the rule for effort, whatever its settings are."""

import math
from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jdnlp.methods.auto import effort
from jdnlp.methods.auto.effort import BRANCHING, PRICING, Offer, charged, chosen, distance, gain

works, gains = st.floats(1e-3, 1e3), st.floats(0, 1)
EVEN = {BRANCHING: Offer(1.0), PRICING: Offer(1.0)}


@given(st.lists(st.tuples(works, gains), min_size=1, max_size=8))
def test_an_account_adds_up_its_work_and_its_rate_is_a_mean_of_its_turns(turns):
    accounts = other = charged({}, PRICING, 2.0, 0.5)
    for work, gained in turns:
        accounts = charged(accounts, BRANCHING, work, gained)
    account, rates = accounts[BRANCHING], [gained / work for work, gained in turns]
    assert (account.work, account.turns, account.last) == pytest.approx((sum(w for w, _ in turns), len(turns), work))
    assert min(rates) - 1e-9 <= account.rate <= max(rates) + 1e-9
    assert (account.idle == 0) == (gained > 0)
    assert other == {PRICING: accounts[PRICING]}


def test_a_late_gain_counts_for_more_than_an_early_one():
    early, late = (charged(charged({}, PRICING, 1.0, first), PRICING, 1.0, 1 - first) for first in (1.0, 0.0))
    assert late[PRICING].rate > early[PRICING].rate > 0


def test_a_turn_that_took_no_work_has_a_finite_rate():
    assert 0 < charged({}, PRICING, 0.0, 1.0)[PRICING].rate < math.inf


def turns_taken(gain_of):
    accounts, taken = {}, Counter()
    for _ in range(300):
        taken[means := chosen(accounts, EVEN)] += 1
        accounts = charged(accounts, means, 1.0, gain_of.get(means, 0.0))
    return taken


@pytest.mark.parametrize("means", EVEN)
def test_the_means_that_gains_gets_most_turns(means):
    assert turns_taken({means: 0.1})[means] > 250


def test_while_nothing_gains_every_means_keeps_getting_turns():
    assert min(turns_taken({})[means] for means in EVEN) > 10


@pytest.mark.parametrize("means", EVEN)
def test_a_means_that_is_dear_or_out_of_favour_or_switched_off_waits(means, monkeypatch):
    assert means not in (chosen({}, EVEN | {means: offer}) for offer in (Offer(1e3), Offer(1.0, 1e-3)))
    monkeypatch.setattr(effort, "SETTINGS", replace(effort.SETTINGS, without=frozenset({means})))
    assert chosen(charged({}, means, 1.0, 1.0), EVEN) != means


@given(st.floats(-1e3, 1e3), st.floats(2, 1e4), st.sampled_from([1e-9, 1.0, 1e9]))
def test_halving_a_gap_covers_the_same_distance_in_any_unit(lower, gap, unit):
    wide, half = (distance(unit * (lower + left), unit * lower, unit) for left in (gap, gap / 2))
    assert wide - half == pytest.approx(math.log(2))


def test_a_closed_gap_is_at_no_distance_and_an_open_one_at_a_finite_one():
    assert distance(1.0, 0.95, 0.1) == distance(1.0, 2.0, 0.1) == distance(math.inf, math.inf, 0.1) == 0
    for upper, lower, tolerance in (math.inf, 0.0, 0.1), (0.0, -math.inf, 0.1), (1.0, 0.0, 0.0):
        assert distance(1e3, 0.0, 0.1) < distance(upper, lower, tolerance) < math.inf


@given(st.floats(0, 20), st.floats(0, 20))
def test_a_gain_is_a_share_and_only_for_coming_closer(before, after):
    assert 0 <= gain(before, after) <= gain(before, 0.0) <= 1
    assert (gain(before, after) > 0) == (after < before)
