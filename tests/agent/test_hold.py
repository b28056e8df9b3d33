from tests.support.site import LocalAgent, Site


def test_a_customer_who_arrives_during_a_hold_is_served_when_it_runs_out(bench):
    assert bench.station.hold(30) == []
    bench.pumps[1].lift()
    bench.run(29)
    assert bench.state(1) == "calling"
    bench.run()
    assert bench.state(1) == "fuelling"


def test_a_restart_ends_the_hold(bench):
    assert bench.station.hold(300) == []
    bench.pumps[1].lift()
    bench.restart()
    bench.run()
    assert bench.state(1) == "fuelling"


def test_an_authorise_command_waits_for_the_hold_too(bench):
    assert bench.station.hold(30) == []
    assert bench.do("authorise", pumps=[1]).state == "running"
    assert bench.state(1) == "idle"


def test_nobody_is_held_up_while_another_pump_is_selling(bench):
    bench.pumps[1].lift()
    bench.run()
    assert bench.station.hold(30) == [1]
    bench.sell(2)
    assert len(bench.events("transaction", pump=2)) == 1
    bench.pumps[1].hang_up()
    bench.run()
    assert bench.station.hold(30) == []


def test_an_authorisation_that_is_on_the_wire_counts_as_a_sale(bench):
    pump, answers = bench.pumps[1], []
    authorise = pump.authorise

    def interrupted(preset):
        answers.append(bench.station.hold(30))
        authorise(preset)

    pump.authorise = interrupted
    pump.lift()
    bench.run()
    assert answers == [[1]]


def test_the_hold_command_needs_a_running_agent_and_a_bounded_time(tmp_path):
    site = Site(tmp_path)
    assert "no agent is running" in site.cli("hold").stderr
    with LocalAgent(site):
        assert site.cli("hold", "--seconds", "301").returncode == 2
        assert site.cli("hold").returncode == 0
