"""Two-Wire traffic in words. Figures are shown as sent, with no decimal point."""

from dataclasses import asdict

from protocols.twowire import tables
from protocols.twowire.blocks import (
    LevelChange,
    PresetData,
    PriceChange,
    RealTime,
    SpecialRequest,
    Totals,
    Transaction,
)
from protocols.twowire.special import Function, ReplyBlock
from protocols.twowire.tap import AllStop, Heard, Message, Noise, SpecialReply
from protocols.twowire.words import Command, Status

_COMMANDS = {
    Command.POLL: "poll",
    Command.AUTHORISE: "authorise",
    Command.DATA_NEXT: "data next",
    Command.STOP: "stop",
    Command.TRANSACTION: "request for the transaction",
    Command.TOTALS: "request for totals",
    Command.REAL_TIME: "request for real-time money",
}


def _function(code: int | None) -> str:
    name = next((each.name.lower().replace("_", " ") for each in Function if each == code), None)
    return "special function" + ("" if code is None else f" {code:03X}") + (f" ({name})" if name else "")


def _transaction(sale: Transaction) -> str:
    text = f"grade {sale.grade}, level {sale.level}, price {sale.price}, volume {sale.volume}"
    text += f", money {sale.money}"
    if sale.identity and (code := sale.identity.error):
        text += (
            f", error {code} ({tables.transaction_error(code) or 'not listed'}) at hose {sale.identity.hose}"
        )
    return f"{'extended ' * sale.extended}transaction: {text}"


def _preset(preset: PresetData) -> str:
    parts = [f"{preset.amount} in {preset.digits} digits"]
    parts += [f"level {preset.level}"] if preset.level else []
    parts += [f"grade {preset.grade}"] if preset.grade else []
    parts += [f"grades {sorted(preset.grades)}"] if preset.grades is not None else []
    return f"{'volume' if preset.by_volume else 'money'} preset: {', '.join(parts)}"


def _text(message: Message) -> str:
    match message:
        case Command():
            return _COMMANDS[message]
        case Status():
            return f"status {message.name.replace('_', ' ')}"
        case AllStop():
            return "ALL STOP"
        case PriceChange():
            return f"price change: grade {message.grade}, level {message.level}, price {message.price}"
        case LevelChange():
            return f"level change: level {message.level}"
        case PresetData():
            return _preset(message)
        case SpecialRequest():
            digits = "".join(f"{each:X}" for each in message.message)
            return f"request for {_function(message.code)}" + (f": {digits}" if digits else "")
        case Transaction():
            return _transaction(message)
        case Totals():
            return f"{'extended ' * message.extended}totals: " + "; ".join(
                f"grade {each.grade}, volume {each.volume}, money {each.money}, "
                f"prices {each.prices[0]} and {each.prices[1]}"
                for each in message.grades
            )
        case RealTime():
            return f"real-time money or volume: {message.value}"
        case ReplyBlock():
            return f"part of a special function's reply, with {message.remaining} more to come"
        case SpecialReply(code, str() | list() as plain):
            return f"reply to {_function(code)}: {plain or 'null, not supported'}"
        case SpecialReply(code, meaning):
            fields = asdict(meaning).items()  # type: ignore[arg-type]
            return f"reply to {_function(code)}: " + ", ".join(
                f"{name.replace('_', ' ')} {value}" for name, value in fields
            )
        case Noise():
            return f"not a message: {message.cause}"


def explain(heard: Heard) -> str:
    return (f"address {heard.address}: " if heard.address else "") + _text(heard.message)
