"""What a header names: a signal and its statistic, or a DEL and its definition."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache

from windfatigue.datasets.dataset import Dataset
from windfatigue.formats.tables import split_unit

# A word of its own, or capitals that end a word in mixed case; never `model` or `delta`.
_DEL = r"(?:(?<![A-Za-z])(?i:dels?)|(?<=[a-z])(?:DEL|Del))(?=m\d|[^a-z]|$)(?![A-Z]{2})"
_SPELLED_OUT = r"(?i:damage[ _-]?equivalent|equivalent[ _-]?(?:fatigue[ _-]?)?(?:load|moment))"
_NUMBER = r"(\d+(?:\.\d+)?)(?![\d.]|[ _]?(?i:hz|min|e\d))"
_ABOUT_A_DEL = re.compile(r"(?i)[ _](lower|upper|damage|flag|count|error|exponent|neq)$")
_COMPONENTS = (
    (r"(?i:blade|root|flap|edge|bld)|BR|(?<![A-Za-z])(?i:br|bl)(?![a-z])", 10.0),
    (r"(?i:shaft|lss|hss|torq|drive.?train)", 3.0),
)
_STEEL = 4.0
_PLAUSIBLE = (2.5, 20)


@dataclass(frozen=True)
class DelDefinition:
    """The Wöhler exponent and Neq, as far as they are known."""

    exponent: float | None = None
    cycles: float | None = None


@lru_cache(maxsize=16_384)
def recognise_del(header: str) -> DelDefinition | None:
    # In Spanish and Italian headers, "del" between two words is a preposition.
    text = re.sub(r"(?<=[a-z]) del (?=[^\W\d]{3})", " ", header)
    if not re.search(f"{_DEL}|{_SPELLED_OUT}", text) or _ABOUT_A_DEL.search(text):
        return None
    stated = re.search(rf"(?:(?<![A-Za-z])|(?<=DEL)|(?<=del))m ?[=_]? ?{_NUMBER}", text)
    found = stated or re.search(rf"{_DEL}[ _-]?{_NUMBER}", text)
    exponent = float(found[1]) if found else None
    if exponent is not None and not _PLAUSIBLE[0] <= exponent <= _PLAUSIBLE[1]:
        exponent = None
    cycles = re.search(r"(?i)n_?eq ?[=_]? ?([1-9]\d{0,11}(?:\.\d+)?(?:e\+?\d\d?)?)", text)
    return DelDefinition(exponent, float(cycles[1]) if cycles else None)


def component_exponent(name: str) -> float:
    """The customary exponent: 10 for composite blades, 3 for the shaft, 4 for other steel."""
    if re.search(r"(?i)tower|twr", name):
        return _STEEL
    return next((exponent for words, exponent in _COMPONENTS if re.search(words, name)), _STEEL)


STATISTICS = {
    "mean": "means?|avg|average|ave|av|mittel(?:wert)?|ø|moy(?:enne)?",
    "std": "stds?|sd|stdd?ev|standarddeviation|sdev|sigma|stdabw",
    "min": "mins?|minimum|minima",
    "max": "maxs?|maximum|maxima",
}


@dataclass(frozen=True)
class Channel:
    unit: str
    # Patterns for the folded header, without statistic and unit.
    aliases: str
    # Letters that mean this channel only when a statistic follows, as in `P_avg`.
    code: str | None = None
    # OpenFAST's names, which a table of simulations keeps.
    simulator: str | None = None
    circular: bool = False


CHANNELS = {
    "wind_speed": Channel(
        "m/s",
        r"(?:amb(?:ient)?|nac(?:elle)?|hub|u)?(?:wi?nds?pe*d|windvelocity|ws|wspd|wspeed|wind)"
        r"(?:\d{2,3}m)?|vwind|acwindsp|horwdspd|wdspd|windgeschwindigkeit|vitesse(?:du)?vent",
        simulator="wind1velx",
    ),
    "power": Channel(
        "kW",
        r"(?:active?|act|real|grid(?:production)?|grdprod|gen(?:erator)?|electric(?:al)?|lv)?(?:power|pwr)"
        r"(?:output)?|wturw|(?:wirk)?leistung|puissance(?:active)?",
        code="p",
        simulator="genpwr",
    ),
    "pitch": Channel(
        "deg",
        r"(?:blades?|blds|collective)?pitch(?:angle|position|pos)?|bladeangle(?:pitchpositiona?)?"
        r"|pitcposa|blpthangval|(?:pitch|blatt)winkel",
        code="ba",
        simulator="bldpitch1",
    ),
    "generator_speed": Channel(
        "rpm", r"gen(?:erator)?(?:speed|spd|rpm|drehzahl)", code="ds", simulator="genspeed"
    ),
    "rotor_speed": Channel(
        "rpm",
        r"(?:rotor|rtr)(?:speed|spd|rpm|drehzahl)|rotspd|mainsrpm",
        code="rs",
        simulator="rotspeed",
    ),
    "nacelle_position": Channel(
        "deg",
        r"(?:nac(?:el|elle)?|yaw)(?:position|pos|angle|direction|dir|orientation|heading)|yaw"
        r"|gondelposition",
        code="ya",
        simulator="nacyaw",
        circular=True,
    ),
    "wind_direction": Channel(
        "deg",
        r"(?:amb|abs(?:olute)?)?wind(?:direction|dir)(?:abs)?|wd|wdir|horwddir|windrichtung",
        code="wa",
        circular=True,
    ),
    "tower_acceleration": Channel(
        "m/s^2", r"(?:tower(?:top)?|nacelle)acc(?:el(?:eration)?)?", simulator="towertopaccel"
    ),
}
_UNIT_SUFFIXES = {
    "m/s": {
        "ms": "m/s",
        "mps": "m/s",
        "kmh": "km/h",
        "kph": "km/h",
        "mph": "mph",
        "knots": "knots",
    },
    "kW": {"w": "W", "kw": "kW", "mw": "MW"},
    "deg": {"deg": "deg", "degrees": "deg", "rad": "rad"},
    "rpm": {"rpm": "rpm", "rads": "rad/s"},
    "m/s^2": {"ms2": "m/s^2", "mms2": "mm/s^2", "g": "g"},
}
_THESIS_CHANNELS = ("wind_speed", "power", "pitch", "generator_speed", "nacelle_position")


@dataclass(frozen=True)
class Signal:
    channel: str
    statistic: str | None
    # A unit that is part of the name, as in `power_mw`.
    unit: str | None = None
    from_simulator: bool = False


@lru_cache(maxsize=16_384)
def fold(text: str) -> str:
    """Letters and digits in lower case, so that `Wind speed` and `WIND_SPEED` are alike."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


@cache
def _pattern(name: str) -> re.Pattern[str]:
    channel = CHANNELS[name]
    statistic = "|".join(STATISTICS.values())
    units = "|".join(_UNIT_SUFFIXES[channel.unit])
    return re.compile(
        rf"(?:wtc|wmet|wnac|wrot|wtur|wgen|scada)?(?P<before>{statistic})?"
        rf"(?:(?P<simulator>{channel.simulator or '$.'})|{channel.aliases}"
        rf"|(?P<code>{channel.code or '$.'}))"
        rf"(?P<unit>{units})??(?:10min(?:ute)?)?(?P<after>{statistic})?(?P<last>{units})?"
    )


def statistic_named(word: str | None) -> str | None:
    return next((s for s, words in STATISTICS.items() if re.fullmatch(words, word or "")), None)


@lru_cache(maxsize=16_384)
def name_and_unit(header: str) -> tuple[str, str | None]:
    """As `split_unit`, except that `Power (min)` is a statistic and not a time."""
    name, unit = split_unit(header)
    return (header, None) if statistic_named(fold(unit or "")) else (name, unit)


@lru_cache(maxsize=16_384)
def recognise(header: str) -> Signal | None:
    """The signal that a header names, if all of the header is accounted for."""
    text = name_and_unit(header)[0]
    folded = re.sub("^10min(?:ute)?", "", fold(text))
    for name, channel in CHANNELS.items():
        if not (match := _pattern(name).fullmatch(folded)) or (match["before"] and match["after"]):
            continue
        if match["code"] and not (match["after"] and re.match(r"\w\w?[_ .]", text)):
            continue
        unit = _UNIT_SUFFIXES[channel.unit].get(match["unit"] or match["last"])
        statistic = statistic_named(match["before"] or match["after"])
        return Signal(name, statistic, unit, bool(match["simulator"]))
    return None


def signal_named(name: str) -> Signal | None:
    """The signal of a canonical name such as `power_std`, or of a bare channel's."""
    if name in CHANNELS:
        return Signal(name, None)
    channel, _, statistic = name.rpartition("_")
    return Signal(channel, statistic) if channel in CHANNELS and statistic in STATISTICS else None


def usual_signals(dataset: Dataset) -> list[str]:
    """Those of the twenty usual statistics that are well filled, else any other such signals.

    Some columns are seldom or never logged, and as an input each would cost the rows that lack it.
    So a column needs half as many values as the fullest, among the rows with loads.
    """
    table, dels = dataset.table, measured_dels(dataset)
    rows = table[dels].notna().any(axis=1) if dels else True
    for channels in (_THESIS_CHANNELS, tuple(CHANNELS)):
        names = (f"{channel}_{statistic}" for channel in channels for statistic in STATISTICS)
        counts = {n: (table[n].notna() & rows).sum() for n in names if n in dataset.schema.columns}
        if counts:
            return [name for name in counts if 2 * counts[name] >= max(counts.values())]
    return []


def measured_dels(dataset: Dataset) -> list[str]:
    return [name for name in dataset.schema.dels if dataset.table[name].notna().any()]
