import pytest

PEAK = "rts79", "--evaluator", "capacity", "--set", "system.load=peak", "--seed", 1
ON_LOLP = "--set", "stop.index=LOLP", "--set", "stop.max_samples=50000", "--json"


def test_the_gain_is_the_ratio_of_time_by_variance(relsim):
    report = relsim("compare", *PEAK, "--strategy", "cross-entropy,outage-table", "--json").json
    crude, tilted, exact = report["runs"]
    merit = [
        each["seconds"] * each["indices"]["EENS"]["std_error"] ** 2 for each in (crude, tilted)
    ]
    assert report["crude_variance"] == "measured"
    assert crude["sampler"] == tilted["sampler"] == "snapshot"
    assert tilted["gain"] == pytest.approx(merit[0] / merit[1])
    assert exact["gain"] is None
    assert exact["indices"]["EDNS"]["value"] == pytest.approx(14.69368)


@pytest.mark.parametrize("strategy", ["cross-entropy", '{name = "gp-vm", pilot = 500}'])
def test_a_gain_is_given_when_crude_sees_no_loss(relsim, strategy):
    rare = "--set", "system.load_scale=0.5"
    report = relsim("compare", *PEAK, *rare, "--strategy", strategy, *ON_LOLP).json
    crude, tilted = report["runs"]
    assert crude["indices"]["LOLP"]["value"] == 0
    assert report["crude_variance"] == "predicted"
    merit = tilted["evaluations"] * tilted["indices"]["LOLP"]["std_error"] ** 2
    assert tilted["gain_in_evaluations"] == pytest.approx(1.01585e-8 / merit, rel=0.1)


def test_without_weights_the_gain_is_bounded_below(relsim):
    rare = "--set", "system.load=peak", "--set", "system.load_scale=0.6"
    report = relsim("compare", "rbts-reinforced", *rare, "--strategy", "multilevel", *ON_LOLP).json
    assert report["crude_variance"] == "lower bound"
    assert report["runs"][1]["gain_in_evaluations"] > 100


def test_a_strategy_that_does_not_fit_is_reported(relsim):
    shown = relsim(
        "compare", "four-bus", "--strategy", "outage-table,enumeration", "--seconds", 0.1
    )
    assert shown.status == 0
    assert "0.8575311" in shown.out
    assert "Not run, outage-table" in shown.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("rts79", "--strategy", "crude,tsis"), "Did you mean 'tssis'"),
        (("rts79", "--strategy", "{pilot = }"), "write it as"),
        (("rts97",), "neither a built-in case"),
    ],
)
def test_bad_input_gets_one_message(relsim, arguments, message):
    refused = relsim("compare", *arguments)
    assert refused.status == 2
    assert message in refused.err
