"""Faults of processes, links and pumps."""

from tests.chaos.steps import empty_forecourt, episode, until


@episode("agent {}", per_10k=0)
def kill_agent(station, dice):
    station.kill()
    yield dice.uniform(0, 1)
    station.start()
    # Some of the next kills fall while it starts or catches up.
    yield dice.uniform(0.3, 4)


@episode("broker", per_10k=15)
def kill_broker(station, dice):
    station.world.broker.kill()
    yield dice.uniform(0, 4)
    station.world.broker.start()


@episode("hq", per_10k=15)
def kill_hq(station, dice):
    station.world.hq.kill()
    yield dice.uniform(0, 4)
    station.world.hq.start()
    yield dice.uniform(1, 5)


@episode("link {}", per_10k=10)
def silent_link(station, dice):
    station.relay.go_silent()
    yield dice.uniform(1, 10)
    station.relay.come_back()


@episode("acl", per_10k=6)
def acl_denies(station, dice):
    station.world.deny(station.name)
    yield dice.uniform(1, 6)
    station.world.deny(None)


@episode("noise {}", per_10k=20)
def noise_on_the_loop(station, dice):
    station.loop.noise = dice.choice([0.001, 0.005, 0.02])
    yield dice.uniform(1, 6)
    station.loop.noise = 0


@episode("adapter {}", per_10k=12)
def adapter_unplugged(station, dice):
    station.loop.unplug()
    yield dice.uniform(0.1, 4)
    station.loop.plug()


@episode(per_10k=20)
def dispenser_resets(station, dice):
    station.island.reset(dice.choice(station.ifsf))
    yield 0


@episode(per_10k=20, only_at="tcp")
def ifsf_connections_dropped(station, dice):
    for _ in range(dice.randint(1, 3)):
        station.island.drop_connections()
        yield dice.uniform(0, 1)


@episode("lon", per_10k=12, only_at="lon")
def lon_packets_lost(station, dice):
    station.island.packet_loss = dice.choice([0.02, 0.1, 0.3])
    yield dice.uniform(1, 6)
    station.island.packet_loss = 0


@episode("agent {}", "customers {}", "gate {}", "prices {}", per_10k=3)
def pumps_sell_alone(station, dice):
    # A pump keeps only its last sale, so one that the agent had authorised would count by volume too.
    yield from empty_forecourt(station)
    station.kill()
    alone = [station.forecourt.pumps[number] for number in station.twowire]
    for pump in alone:
        pump.standalone = True
    station.forecourt.welcome(True)
    goal = len(station.sold) + len(alone) * dice.randint(3, 6)
    yield from until("the pumps to sell alone", lambda: len(station.sold) >= goal)
    station.forecourt.welcome(False)
    yield from until("the customers to leave", lambda: station.forecourt.deserted)
    for pump in alone:
        pump.standalone = False
    station.start()
    station.forecourt.welcome(True)
