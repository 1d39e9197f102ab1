import pytest

from tests.judge.judge import judge

RARE_CASES = {
    37: "a neighbour comes back without GLONASS, and another then fixes it",
    46: "NEAR changes its station twice before an epoch",
    63: "a handover in a young network, with arcs that go on and arcs that start anew",
    80: "NEAR reconnects after a change that came before its first epoch",
    142: "one cycle on both bands at 15°, soon after the interval has shortened",
    161: "the only timely neighbour is a legacy station",
    239: "NEAR passes three stations with one id",
    356: "GLONASS is a float on one baseline and fixed on the others",
    364: "a new master falls silent before it has sent an epoch",
    461: "a legacy neighbour joins while Galileo is half resolved",
}
QUICK_SEEDS = [*range(6), *RARE_CASES]


@pytest.mark.parametrize("seed", QUICK_SEEDS)
def test_rovers_get_right_phases_on_a_random_schedule(seed):
    verdict = judge(seed)
    assert [str(failure) for failure in verdict.firsts()] == []
    assert verdict.totals["steps"] > 3000
