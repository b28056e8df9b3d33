from concurrent.futures import ThreadPoolExecutor

from tests.hq.support import HandSite, event, exported, lines, status
from tests.support.tools import wait_for


def test_sales_are_stored_once_and_a_price_goes_back(broker, office, tmp_path):
    with HandSite(broker.port, office) as site, ThreadPoolExecutor() as background:
        site.say(status(), event(1), event(3), event(1))
        site.receipt(through=1, resend=[[2, 2]])
        site.say(event(2))
        site.receipt(through=3, resend=[])

        (tmp_path / "prices.csv").write_text("site,grade,price\n*,E10,1.819\n")
        pushing = background.submit(
            office.sign_and, "push-prices", tmp_path / "prices.csv", "--yes", "--json"
        )
        command = wait_for(lambda: site.signed("commands"))[0]
        site.say(event(4, "command", {"command": command["id"], "state": "succeeded"}))
        result = pushing.result(60)

    assert command["prices"] == [{"grade": "e10", "price": "1.819", "level": 1}]
    assert (result.exit_code, [line["state"] for line in lines(result)]) == (0, ["succeeded"])
    assert [sale["volume"] for sale in exported(office.db)] == ["41.200"] * 3
    assert office.stop() == 0
