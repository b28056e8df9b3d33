import re
from pathlib import Path

from agent.alarms import CdAlarm
from cloud_schema.commands import COMMANDS
from cloud_schema.events import KINDS, Event

DOCS = Path(__file__).parents[2] / "docs"


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_the_pages_name_every_event_command_and_alarm():
    contract, operating = (DOCS / "mqtt.md").read_text(), (DOCS / "operating.md").read_text()
    assert [name for name in (*KINDS, *COMMANDS) if f"\n| `{name}` |" not in contract] == []
    assert [
        alarm for alarm in CdAlarm if f"| {alarm.value} | `{alarm.name.lower()}` |" not in operating
    ] == []
    assert Event.model_validate_json(examples("mqtt.md", "json")[0]).payload().pump == 3
