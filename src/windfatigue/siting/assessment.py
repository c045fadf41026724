"""From a model, layouts and a climate to each turbine's lifetime loads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from windfatigue.datasets.screening.limits import Values
from windfatigue.errors import InputError, listing
from windfatigue.fatigue.equivalent_load import SECONDS_PER_YEAR
from windfatigue.prediction.conditions import WindResponse
from windfatigue.prediction.model import Model
from windfatigue.progress import progress
from windfatigue.signals.catalogue import role_of
from windfatigue.siting.choices import Scenario, compared, scenarios
from windfatigue.siting.climate import Climate, read_climate
from windfatigue.siting.damage import SETPOINT, SHEAR, DamageRates, DamageTable
from windfatigue.siting.layout import check_layout, read_layouts
from windfatigue.siting.options import Ambient, Inflow, SiteOptions, Turbulence, Wake
from windfatigue.siting.result import SECTORS, ChoiceLoads, SiteAssessment
from windfatigue.siting.wakes import Flow, Rotor, flow, rotor_of

# A farm with more pairs of turbines tries the other settings on fewer directions and speeds.
_FEW_PAIRS, _COARSE = 200, 5
_MUCH_OUTSIDE = 0.1
_OTHERS = {"wake": Wake, "turbulence": Turbulence, "inflow": Inflow, "ambient": Ambient}
_MOVES = ["setting", "value", "target", "worst_turbine", "load_ratio"]
_MOVES += ["least_change", "most_change", "energy_change"]


@dataclass(frozen=True)
class FarmWind:
    """A scenario in its climate. The conditions broadcast to [turbine, direction, speed]."""

    scenario: Scenario
    climate: Climate
    conditions: dict[str, Values]

    def flow(self, rotor: Rotor, options: SiteOptions, advance: Callable[..., None]) -> Flow:
        layout, setpoints = self.scenario.layout, self.conditions[SETPOINT]
        return flow(rotor, options, layout, self.climate, setpoints, advance)

    def rates(self, table: DamageTable, found: Flow, options: SiteOptions) -> DamageRates:
        climate = _representative(self.climate, options.ambient == "representative")
        levels = climate.turbulence_levels()
        if options.inflow == "free":
            found = replace(found, wind_speed=np.broadcast_to(climate.speeds, found.added.shape))
        return table.rates(found, climate.probability, levels, self.conditions)

    def thinned(self, found: Flow, step: int) -> tuple["FarmWind", Flow]:
        """With bins `step` times as wide. Its sums compare only with each other."""
        climate, middles = self.climate, np.s_[step // 2 :: step]
        kept, time = np.s_[:, middles, middles], climate.probability
        for axis in (1, 2):
            time = np.add.reduceat(time, np.arange(time.shape[axis])[middles] - step // 2, axis)
        coarse = replace(
            climate,
            directions=climate.directions[middles],
            speeds=climate.speeds[middles],
            probability=time,
            turbulence=climate.turbulence[kept],
            turbulence_std=climate.turbulence_std[kept],
        )
        conditions = {key: values[kept] for key, values in self.conditions.items()}
        flows = Flow(found.wind_speed[kept], found.added[kept], found.power[kept])
        return FarmWind(self.scenario, coarse, conditions), flows


def assess(
    model: Model, paths: Sequence[Path], source: Path, options: SiteOptions
) -> SiteAssessment:
    response = WindResponse(model.predictors, options.values)
    if not (layouts := [layout for path in paths for layout in read_layouts(path)]):
        raise InputError("There is no layout. Give the file of at least one.")
    rotor, notes = rotor_of(response.predictor.preparation, layouts, options.turbine)
    warnings = [*response.notes]
    warnings += [note for layout in layouts for note in check_layout(layout, rotor.turbine)]
    # A model that has learnt idling gives the loads of a parked turbine too.
    beyond = rotor.speeds[0] - np.arange(int(rotor.speeds[0] - 0.5), 0, -1), np.arange(1, 11)
    speeds = np.r_[beyond[0], rotor.speeds, rotor.speeds[-1] + beyond[1]]
    grid: Any = {"hub_height": rotor.turbine.hub_height}
    grid["speeds"] = speeds = speeds if response.idles else rotor.speeds
    stated: Any = {"turbulence": options.ambient_turbulence, "height": options.height}
    stated["shear"] = options.values.get(SHEAR, options.shear)
    stated["wanted"] = response.lacking({})
    winds = []
    for scenario in scenarios(layouts, options.rules):
        if not scenario.rules:
            climate = read_climate(source, layout=scenario.layout, **grid, **stated)
            # A class's loads are worked out at its normal turbulence model, which is one value.
            if not source.expanduser().is_file():
                climate = _representative(climate)
                notes.append(f"The turbulence of {climate.name} is taken at its 90 % value.")
            notes += [*scenario.layout.notes, *climate.notes]
        winds.append(FarmWind(scenario, climate, _conditions(response, scenario, climate, options)))
    first = winds[0]
    design = read_climate(options.design_class, shear=options.design_shear, **grid)
    design = _representative(design)
    ones = np.ones_like(design.probability)
    usual = {key: ones * _usual(key, v, first.climate) for key, v in first.conditions.items()}
    usual |= {SETPOINT: ones} | ({SHEAR: ones * options.design_shear} if SHEAR in usual else {})
    asked = [usual, *(wind.conditions for wind in winds)]
    table = DamageTable(response, asked, bool(first.climate.turbulence_std.any()))
    lone = Flow(ones * speeds, 0 * ones, rotor.power(ones * speeds))
    designed = table.rates(lone, design.probability, design.turbulence_levels(), usual)
    normal = _by_speed(design.turbulence, design)

    choices, frames = [], []
    step = 1 if len(first.scenario.layout.turbines) ** 2 <= _FEW_PAIRS else _COARSE
    with progress(
        "Wind directions", sum(len(each.climate.directions) for each in winds)
    ) as advance:
        for wind in winds:
            found = wind.flow(rotor, options, advance)
            if wind is first:
                coarse = wind.thinned(found, step)
            rates = wind.rates(table, found, options)
            choices.append(_choice(wind, found, rates, designed.total[0], response.exponents))
            columns = _loads(response, rates, designed.total[0], options.years)
            columns |= _turbulence(wind, choices[-1], rotor, normal, response.exponents)
            frames.append(_frame(wind, response, columns | _operation(wind, found, rotor), rates))
    rows, moves = pd.concat(frames, ignore_index=True), pd.DataFrame(columns=_MOVES)
    if options.sensitivity:
        moves = _sensitivity(*coarse, frames[0], table, rotor, options)
        if step > 1:
            notes.append(
                f"The other settings were tried in bins of {step}° and {step} m/s, so their "
                "changes are rough. Run with a setting for its exact result."
            )
    outside = designed.outside[0] / designed.total[0]
    return SiteAssessment(
        model=model,
        turbine=rotor.turbine,
        options=options,
        climate=first.climate.name,
        targets=tuple(response.targets),
        speeds=speeds,
        probability=_by_sector(first.climate.probability.mean(axis=0), first.climate),
        ambient_turbulence=_by_speed(first.climate.turbulence, first.climate),
        design_turbulence=normal,
        design_damage=designed.cells[0].sum(axis=1) / designed.total[0][:, None],
        choices=tuple(choices),
        table=rows,
        comparison=compared(rows),
        sensitivity=moves,
        notes=tuple(dict.fromkeys(notes + _notes(response, first, rows, options))),
        warnings=tuple(dict.fromkeys(warnings + _warnings(response, rows, outside))),
    )


def _representative(climate: Climate, wanted: bool = True) -> Climate:
    one: Any = {"turbulence": climate.representative_turbulence}
    return replace(climate, **one, turbulence_std=0 * one["turbulence"]) if wanted else climate


def _by_speed(values: Values, climate: Climate) -> Values:
    """The mean over places and directions."""
    values, weights = np.broadcast_arrays(values, climate.probability + 1e-30)
    mean = np.average(values, axis=(0, 1), weights=weights)
    return np.asarray(mean.clip(values.min(), values.max()))


def _usual(key: str, values: Values, climate: Climate) -> Values:
    """A condition's mean at each speed. That of 350° and 10° is 0°."""
    if not role_of(key).circular:
        return _by_speed(values, climate)
    low, radians = values.min(), np.radians(values)
    mean = np.arctan2(_by_speed(np.sin(radians), climate), _by_speed(np.cos(radians), climate))
    return np.asarray(low + (np.degrees(mean) - low).round(6) % 360)


def _by_sector(values: Values, climate: Climate) -> Values:
    """[…, direction, speed] to […, sector, speed]. A direction on a border counts half in each."""
    away = np.abs((climate.directions - SECTORS[:, None] + 180) % 360 - 180)
    return np.asarray((1 + np.sign(SECTORS[1] / 2 - away)) / 2 @ values)


def _given(climate: Climate) -> dict[str, Values]:
    return climate.conditions | ({} if climate.shear is None else {SHEAR: climate.shear})


def _conditions(
    response: WindResponse, scenario: Scenario, climate: Climate, options: SiteOptions
) -> dict[str, Values]:
    """The model's further inputs, and always a set-point."""
    derates = any(0 < rule.setpoint < 1 for rules in options.rules.values() for rule in rules)
    if derates and SETPOINT not in response.conditions:
        raise InputError(
            f"A rule derates turbines, and {response.version} takes no set-point, so their loads "
            "would not change. Stop them with setpoint 0, or train a model with a set-point among "
            "its inputs, as with `windfatigue train data=derate 'data.inputs=[waked_wind_speed,"
            "waked_turbulence_intensity,setpoint]' 'data.targets=[RootMyb1_del,TwrBsMyt_del]'`."
        )
    given: dict[str, Any] = {**response.assumed, **({SETPOINT: 1.0} if derates else {})}
    given |= _given(climate) | response.stated
    if lacking := response.lacking(given):
        raise InputError(
            f"{response.version} needs {listing(lacking)}, which neither a wake model nor "
            f"{climate.name} gives. Add each to the climate, or state it: "
            + " ".join(f"--set values.{key}=NUMBER" for key in lacking)
        )
    found = {key: given[key] * np.ones_like(climate.probability) for key in response.conditions}
    if not np.all(((always := found.get(SETPOINT, np.ones(1))) > 0) & (always <= 1)):
        raise InputError("setpoint is a share of rated power. Give one above 0, and up to 1.")
    return found | {SETPOINT: np.minimum(scenario.setpoints(climate), always)}


def _choice(
    wind: FarmWind, found: Flow, rates: DamageRates, design: Values, exponents: Values
) -> ChoiceLoads:
    climate, scenario, layout = wind.climate, wind.scenario, wind.scenario.layout
    variance = climate.representative_turbulence**2 + found.added
    # Of each direction at its speed. A speed that never occurs gets none.
    time = climate.probability.sum(axis=1, keepdims=True)
    shares = (
        climate.probability / np.where(time > 0, time, np.nan) * (wind.conditions[SETPOINT] > 0)
    )
    effective = {m: (shares * variance ** (m / 2)).sum(axis=1) ** (1 / m) for m in set(exponents)}
    damage = _by_sector(rates.cells, climate) / design[:, None, None]
    turbulence = np.stack([effective[m] for m in exponents], axis=1)
    place = layout.turbines, layout.east, layout.north
    return ChoiceLoads(scenario.name, *place, scenario.rules, damage, turbulence)


def _loads(
    response: WindResponse, rates: DamageRates, design: Values, years: float
) -> dict[str, Any]:
    """Here and below, columns of site.csv that broadcast to [turbine, target]."""
    targets, root = response.targets.values(), 1 / response.exponents
    cycles = np.array([column.equivalent_cycles or 1.0 for column in targets])
    seconds = response.predictor.preparation.period / cycles
    damages = {"": rates.total, "_lower": rates.lower, "_upper": rates.upper}
    longest = dict(zip(damages, (rates.total, rates.upper, rates.lower), strict=True))
    with np.errstate(divide="ignore"):  # a turbine that never runs
        lives = {f"life_years{end}": years * design / each for end, each in longest.items()}
    return {
        **{f"equivalent_del{end}": (each * seconds) ** root for end, each in damages.items()},
        "unit": [column.unit for column in targets],
        "wohler_exponent": response.exponents,
        "equivalent_cycles": cycles,
        "design_del": (design * seconds) ** root,
        **{f"load_ratio{end}": (each / design) ** root for end, each in damages.items()},
        "damage_ratio": rates.total / design,
        **lives,
    }


def _turbulence(
    wind: FarmWind, choice: ChoiceLoads, rotor: Rotor, normal: Values, exponents: Values
) -> dict[str, Any]:
    speeds, m, effective = wind.climate.speeds, exponents[:, None], choice.effective_turbulence
    runs = rotor.power(speeds) > 0
    weights = wind.climate.probability.sum(axis=1)[:, None] * runs * speeds**m
    weights /= weights.sum(axis=2, keepdims=True)
    checked = runs & (speeds >= 0.6 * rotor.rated_speed)
    return {
        "effective_turbulence": np.nansum(weights * effective**m, axis=2) ** (1 / exponents),
        "design_turbulence": (weights * normal**m).sum(axis=2) ** (1 / exponents),
        "turbulence_ratio": np.fmax.reduce((effective / normal)[..., checked], axis=2),
    }


def _mean(values: Any, wind: FarmWind) -> Values:
    """Over all time, as [turbine, 1]."""
    return np.asarray((values * wind.climate.probability).sum(axis=(1, 2))[:, None])


def _operation(wind: FarmWind, found: Flow, rotor: Rotor) -> dict[str, Any]:
    speeds, setpoints = wind.climate.speeds, wind.conditions[SETPOINT]
    power, free = _mean(found.power, wind), _mean(rotor.power(speeds, setpoints), wind)
    runs = rotor.power(speeds) > 0
    return {
        "energy_mwh": power * SECONDS_PER_YEAR / 3.6e6,
        "wake_loss": (free - power) / np.maximum(free, 1e-9),
        "parked_share": 1 - _mean(runs, wind),
        "stopped_share": _mean(runs & (setpoints == 0), wind),
    }


def _frame(
    wind: FarmWind, response: WindResponse, columns: dict[str, Any], rates: DamageRates
) -> pd.DataFrame:
    layout, total = wind.scenario.layout, rates.total
    columns = {
        "turbine": np.array(layout.turbines)[:, None],
        "target": list(response.targets),
        **columns,
        "outside_damage_share": (rates.outside / np.where(total > 0, total, 1)).clip(0, 1),
        "choice": wind.scenario.name,
        "east_m": layout.east[:, None],
        "north_m": layout.north[:, None],
    }
    return pd.DataFrame({k: np.broadcast_to(v, total.shape).T.ravel() for k, v in columns.items()})


def _sensitivity(
    wind: FarmWind,
    chosen: Flow,
    rows: pd.DataFrame,
    table: DamageTable,
    rotor: Rotor,
    options: SiteOptions,
) -> pd.DataFrame:
    """`rows` are those of this wind's scenario, on all directions and speeds."""
    others = [(key, name) for key, names in _OTHERS.items() for name in get_args(names)]
    others = [(key, name) for key, name in others if name != getattr(options, key)]
    if not wind.climate.turbulence_std.any():
        others.pop()
    moves = []
    with progress("Other settings", len(others)) as advance:
        damage, energy = wind.rates(table, chosen, options).total, _mean(chosen.power, wind).sum()
        for key, name in others:
            changed = options.replace(**{key: name})
            same = key in ("inflow", "ambient")
            found = chosen if same else wind.flow(rotor, changed, lambda _: None)
            ratios = (wind.rates(table, found, changed).total / damage).T
            advance()
            gain = _mean(found.power, wind).sum() / energy - 1
            for ratio, (target, own) in zip(
                ratios, rows.groupby("target", sort=False), strict=True
            ):
                factors = ratio ** (1 / own["wohler_exponent"].to_numpy())
                loads = factors * own["load_ratio"].to_numpy()
                worst = own["turbine"].iloc[loads.argmax()], loads.max()
                moves.append(
                    [key, name, target, *worst, factors.min() - 1, factors.max() - 1, gain]
                )
    return pd.DataFrame(moves, columns=_MOVES)


def _notes(
    response: WindResponse, wind: FarmWind, rows: pd.DataFrame, options: SiteOptions
) -> list[str]:
    chosen = "" if "design_class" in options.model_fields_set else " (set yours: --design-class)"
    spread = {
        "distribution": "The site's damage is summed over the spread of its ambient turbulence, "
        "and the class's is taken at the 90 % value. --ambient representative takes both so.",
        "representative": "The site's ambient turbulence is taken at its 90 % value.",
    }
    idle = f"The turbines are parked for {rows['parked_share'].mean():.0%} of the time, which "
    notes = [
        f"The design is class {options.design_class}{chosen} for {options.years:g} years, with a "
        f"shear exponent of {options.design_shear:g} and no reserve.",
        *[spread[options.ambient]] * bool(wind.climate.turbulence_std.any()),
        idle + ("has the model's idling loads." if response.idles else "adds no damage."),
    ]
    for key in response.conditions:
        if key in response.stated or key not in _given(wind.climate):
            why = "stated" if key in response.stated else "assumed"
            where = ", where no rule holds" * (key == SETPOINT and bool(options.rules))
            notes.append(f"{key} is {wind.conditions[key].max():g}, as {why}{where}.")
        elif key != SHEAR:
            notes.append(f"{key} is the climate's. The class has its mean at each wind speed.")
    return notes


def _warnings(response: WindResponse, rows: pd.DataFrame, design_outside: Values) -> list[str]:
    found, worst = [], rows.iloc[rows["outside_damage_share"].to_numpy().argmax()]
    if worst["outside_damage_share"] > _MUCH_OUTSIDE:
        found.append(
            f"Up to {worst['outside_damage_share']:.0%} of a turbine's damage ({worst['target']} "
            f"of {worst['turbine']}) comes from outside the model's domain, where it extrapolates. "
            "Train it on runs that cover this site's conditions, such as the turbulence in wakes."
        )
    if design_outside.max() > _MUCH_OUTSIDE:
        found.append(
            f"Up to {design_outside.max():.0%} of the design class's damage comes from outside the "
            "model's domain, which makes the ratios and lives uncertain."
        )
    if rows["stopped_share"].any() and not response.idles:
        found.append(
            "A stopped turbine is given no damage, as the model has not learnt idling. Idling, "
            "stops and starts do some, so a rule that stops turbines gains less than is shown."
        )
    return found
