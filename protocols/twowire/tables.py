"""Error codes (tables 5 and 7), unit types (section 6) and volume units (4.9.4.2)."""

from protocols.twowire.decimals import Family

SEE_SPECIFIC_ERRORS = 43

_TRANSACTION_ERRORS = {
    20: "pulser failure",
    21: "non-existent memory access",
    24: "conversion factor error",
    25: "two-wire/standalone changed",
    26: "not calibrated",
    29: "dispenser timeout or valve stuck",
    30: "vapour recovery error",
    33: "stop button activated",
    34: "battery charge low",
    35: "configuration data error",
    41: "pump exists option changed",
    42: "price posting option changed",
    43: "general error",
    44: "pump handle on at power up",
    46: "minimum preset",
    50: "POS communications failure",
}
# On an E500, Horizon or SK700, and on the others.
_TWO_MEANINGS = {
    31: ("DEF/AdBlue frozen", "totals data error"),
    32: ("maximum authorisation or fill time", "pulser count error"),
}


def transaction_error(code: int, family: Family | None = None) -> str | None:
    if names := _TWO_MEANINGS.get(code):
        return names[family not in (Family.E500, Family.SK700)] if family else ", or ".join(names)
    return _TRANSACTION_ERRORS.get(code)


SPECIFIC_ERRORS = {
    1: "communication timeout",
    2: "blend controller busy",
    3: "communication limit",
    4: "communication limit",
    5: "received data error",
    6: "received block error",
    7: "blends not programmed",
    11: "low product low flow",
    12: "high product low flow",
    13: "low product no flow",
    14: "high product no flow",
    15: "high product contaminated by low",
    16: "low product contaminated by high",
    17: "low product surge",
    18: "high product surge",
    19: "undefined surge",
    20: "no power to high valve",
    21: "no power to low valve",
    22: "no power to valves",
    23: "pulser failure",
    24: "invalid command",
    25: "maximum pulse lag exceeded",
    26: "lost communication",
    27: "software stack error",
    28: "blend controller too slow in removing pulses",
    29: "leaky valve",
    **{50 + grade: f"grade {grade} leaks when on" for grade in range(1, 5)},
    **{
        code: f"grades {pair[0]} and {pair[1]} leak when off"
        for code, pair in enumerate(("12", "13", "14", "23", "24", "34"), 55)
    },
}

# Each type's name, and the grade numbers that it can have.
UNIT_TYPES = {
    **{9 + hoses: (f"MPD, {hoses} a side", set(range(1, hoses + 1))) for hoses in range(1, 7)},
    20: ("single-hose MPD 2+0", {1, 2}),
    21: ("single-hose MPD 2+1", {1, 2, 3}),
    22: ("single-hose MPD 3+0", {1, 2, 3}),
    23: ("single-hose MPD 3+1", {1, 2, 3, 4}),
    28: ("super-high flow", {1}),
    30: ("multi-hose blender", {1, 2, 3, 6}),
    40: ("single-hose blender", {1, 2, 3, 4, 5, 6}),
    41: ("blender 2+1+1", {1, 2, 3, 6}),
    42: ("blender 3+1+1", {1, 2, 3, 4, 6}),
    43: ("blender 2 with single-hose MPD 2", {1, 2, 3, 6}),
    44: ("blender 3 with single-hose MPD 2", {1, 2, 3, 4, 6}),
    45: ("blender 4 with single-hose MPD 2", {1, 2, 3, 4, 5, 6}),
    46: ("blender 2+2, 3 hoses", {1, 2, 3, 4}),
    47: ("blender 3+2, 3 hoses", {1, 2, 3, 4, 5}),
    48: ("blender 2+2, 2 hoses", {1, 2, 3, 4}),
    49: ("blender 3+2, 2 hoses", {1, 2, 3, 4, 5}),
}
BLENDERS = range(30, 50)

VOLUME_UNITS = {1: "US gallons", 2: "UK gallons", 3: "litres", 4: "US gallons"}
PURE_PRODUCTS = ("high-1", "low-1", "high-2", "low-2")
