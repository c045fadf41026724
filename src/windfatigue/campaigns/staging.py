"""Each case's copy of the deck, with the case's wind and parameters."""

import hashlib
import json
import logging
import math
import re
import shlex
import shutil
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from windfatigue.atomic import atomic_folder
from windfatigue.campaigns.conditions import (
    AMBIENT,
    Case,
    interpolate,
    usual,
    usual_conditions,
    wave_seed_of,
)
from windfatigue.campaigns.config import DEFAULT_FIGURES, Campaign, FromCase, figure_of
from windfatigue.campaigns.deck import FST, OUTPUT, PRIMARY, WIND, WIND_INPUT, Deck
from windfatigue.campaigns.designs import wake_of
from windfatigue.campaigns.start import Ratings, is_producing
from windfatigue.campaigns.wake import Wake
from windfatigue.errors import InputError, listing, require_format, warn
from windfatigue.formats.openfast_input import InputFile, Value
from windfatigue.signals.turbine import Turbine, deck_turbine

logger = logging.getLogger(__name__)

TURBSIM = "turbsim"
SCRIPT = "run.sh"
RECORD = "case.json"
SUPERSEDED = f"{OUTPUT}.superseded"
FORMAT_VERSION = 1

# A periodic field, with tower points, scaled to the exact standard deviation at the hub. TurbSim
# reads it by position, in the order of releases 3.2 to 5.0. Before, the three switches from
# WrHAWCFF on were others, and as all are off the same file serves.
_TURBSIM_INPUT = Path(__file__).with_name("turbsim.inp")
_CHANNELS = {
    "InflowFile": [f"Wind{point}VelX" for point in range(1, 10)],
    "EDFile": [
        *("RotSpeed", "GenSpeed", "BldPitch1", "RootMxb1", "RootMyb1", "RootMzb1", "RotTorq"),
        *("LSSGagMya", "LSSGagMza", "YawBrMxp", "YawBrMyp", "YawBrMzp", "YawBrTAxp", "YawBrTAyp"),
        *("TwrBsMxt", "TwrBsMyt", "TwrBsMzt"),
    ],
    "ServoFile": ["GenPwr"],
}
# The hub, then the rest of a 3 × 3 grid from its bottom row, as (y, z).
_WIND_POINTS = [(0, 0), *((y, z) for z in (-1, 0, 1) for y in (-1, 0, 1) if y or z)]
# Three steps of the 15-point grid, which is about half the rotor's radius.
_WIND_POINT_SPACING = 3 / 14
_SEAS = ("SeaStFile", "HydroFile")
_WAVE_SEED = "WaveSeed(1)"
# The values of WaveMod that read no seed: still water, and waves from files.
_UNSEEDED = (0, 5, 6, 7)
_SIZES = ("rotor_diameter", "hub_height")
_LONGEST_OUTPUT_STEP = 0.05
_OF_THE_CASE = {
    "RandSeed1": ("seed", 1),
    "URef": ("wind_speed", 1),
    "IECturbc": ("turbulence_intensity", 100),
    "PLExp": ("shear", 1),
}


@dataclass(frozen=True)
class CaseInputs:
    files: dict[str, str]
    wake: Wake | None
    # Changes with anything that the simulators read, but for `defaults`.
    fingerprint: str
    # The rotor's start and the wave seed. Release 0.1.0 set neither, and its cases stay finished.
    defaults: dict[str, float]

    def are_in(self, folder: Path) -> bool:
        record = _record_in(folder)
        same_defaults = record.get("defaults", self.defaults) == self.defaults
        return bool(record.get("fingerprint") == self.fingerprint and same_defaults)

    def lacks_wave_seed_in(self, folder: Path) -> bool:
        return _WAVE_SEED in self.defaults and "defaults" not in _record_in(folder)

    def write(self, folder: Path, turbsim: str, openfast: str) -> None:
        """Replace the folder. The last output of other inputs is kept, under another name."""
        earlier = [folder / SUPERSEDED, *([] if self.are_in(folder) else [folder / OUTPUT])]
        record = {"format_version": FORMAT_VERSION, "fingerprint": self.fingerprint}
        texts = {**self.files, SCRIPT: self._script(turbsim, openfast)}
        texts[RECORD] = json.dumps(record | {"defaults": self.defaults})
        with atomic_folder(folder) as partial:
            for name, text in texts.items():
                (partial / name).write_bytes(text.encode("utf-8", "surrogateescape"))
            (partial / SCRIPT).chmod(0o755)
            for output in filter(Path.exists, earlier):
                shutil.copyfile(output, partial / SUPERSEDED)

    def _script(self, turbsim: str, openfast: str) -> str:
        lines = ["#!/bin/sh", "set -e", 'cd "$(dirname "$0")"']
        lines.append(f"{shlex.quote(turbsim)} {WIND_INPUT} > TurbSim.log 2>&1")
        if self.wake is not None:
            options = (f"--{key.replace('_', '-')}={at}" for key, at in asdict(self.wake).items())
            lines.append(f"windfatigue campaign wake {WIND} -o {WIND} {' '.join(options)}")
        lines.append(f"{shlex.quote(openfast)} {FST} > OpenFAST.log 2>&1")
        return "\n".join(lines) + "\n"


def _record_in(folder: Path) -> dict[str, Any]:
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
    found = record.get("format_version") if isinstance(record, dict) else None
    require_format(folder / RECORD, found, FORMAT_VERSION)
    return dict(record)


class CaseWriter:
    """Makes the inputs of each of a campaign's cases. The user's own files are only read."""

    def __init__(self, campaign: Campaign) -> None:
        self.simulation = simulation = campaign.simulation.anchored()
        self._turbine = campaign.turbine
        if simulation.deck is None:
            raise InputError("The campaign has no deck. Give the model's .fst file with --deck.")
        fixed: dict[str, dict[str, Value]] = {}
        self.from_case: dict[tuple[str, str], FromCase] = {}
        for role, values in simulation.parameters.items():
            role = role.casefold() if role.casefold() in (PRIMARY, TURBSIM) else role
            for name, value in (values or {}).items():
                if isinstance(value, FromCase):
                    self.from_case[role, name] = value
                    fixed.setdefault(role, {})
                elif value is not None:
                    fixed.setdefault(role, {})[name] = value
        given = (*self.from_case, *((role, name) for role in fixed for name in fixed[role]))
        self._given = {(role.casefold(), name.casefold()) for role, name in given}
        of_turbsim = fixed.pop(TURBSIM, {})
        self.deck = deck = Deck(simulation.deck, fixed)
        self.end_time = simulation.transient + simulation.duration
        # The side of a square grid that holds the deflected rotor and stays above the ground.
        self._grid = side = min(round(1.15 * deck.rotor_diameter), 2 * deck.hub_height - 2)
        self._turbsim = InputFile(_TURBSIM_INPUT.read_text("utf-8"), "TurbSim's input")
        heights = dict.fromkeys(("HubHt", "RefHt"), deck.hub_height)
        sizes = {"AnalysisTime": self.end_time, "GridHeight": side, "GridWidth": side, **heights}
        for name, value in (*sizes.items(), *of_turbsim.items()):
            self._turbsim.set(name, value)
        for name in _OF_THE_CASE:
            self._refuse_if_given(TURBSIM, name)
        for role, name in self.from_case:
            if role != TURBSIM and deck[role].get(name) in deck.files:
                raise InputError(
                    f"simulation.parameters.{role}.{name} names a file, so it cannot follow a "
                    "column. Run a campaign for each file, or set that file's own parameters."
                )
        self._adapt_deck()
        self.from_case |= _of_conditions(campaign, deck)
        producing = is_producing(deck.in_use, simulation.transient)
        self._ratings = Ratings.of(deck.in_use, campaign.turbine) if producing else None
        self._defaults = self._choose_defaults(producing)

    @property
    def wind_points(self) -> dict[str, tuple[float, float]]:
        """Where each wind channel is taken: metres to the left, and above the ground."""
        hub, step = self.deck.hub_height, _WIND_POINT_SPACING * self._grid
        points = ((round(y * step, 2), round(hub + z * step, 2)) for y, z in _WIND_POINTS)
        return dict(zip(_CHANNELS["InflowFile"], points, strict=True))

    def check_turbine(self) -> None:
        """A wake comes from the campaign's turbine, so that has to be the deck's."""
        for name in _SIZES:
            planned, real = figure_of(self._turbine, name), getattr(self.deck, name)
            if not math.isclose(planned, real, rel_tol=0.02):
                raise InputError(
                    f"The wakes are those of a turbine whose {name} is {planned:g} m, and in "
                    f"{self.deck.path} it is {real:g} m. Describe the deck's turbine, with its "
                    "thrust, under `turbine` in the campaign, and plan it again."
                )

    def simulated_turbine(self) -> Turbine | None:
        """The deck's own figures, and those that the campaign adds. Its defaults add nothing."""
        defaults = {key for key, value in self._turbine if value == DEFAULT_FIGURES.get(key)}
        given = self._turbine.replace(**dict.fromkeys(defaults - set(_SIZES)))
        adds = any(value for key, value in given if key not in _SIZES)
        try:
            return deck_turbine(self.deck.in_use, given if adds else None)
        except InputError as error:
            warn(f"{error} The dataset gets no description of its turbine.")
            return None

    def inputs(self, case: Case) -> CaseInputs:
        changed = {WIND_INPUT: self._turbsim.copy()}
        for name, (column, factor) in _OF_THE_CASE.items():
            changed[WIND_INPUT].set(name, factor * case[column])

        def copy_of(role: str) -> InputFile:
            file = WIND_INPUT if role == TURBSIM else self.deck.name_of(role)
            if file not in changed:
                changed[file] = self.deck.files[file].copy()
            return changed[file]

        for (role, name), source in self.from_case.items():
            value = case[source.column]
            value = value if source.curve is None else float(interpolate(source.curve, value))
            (copy_of(role).scale if source.relative else copy_of(role).set)(name, value)
        files = {name: file.text for name, file in {**self.deck.files, **changed}.items()}
        wake = wake_of(case, self._turbine)
        read = [files, wake and asdict(wake), self.deck.digest_in_place]
        digest = hashlib.sha256(json.dumps(read, sort_keys=True).encode()).hexdigest()
        start = self._ratings.start(case) if self._ratings else {}
        values = {_WAVE_SEED: wave_seed_of(case), **start}
        defaults = {name: values[name] for name in self._defaults}
        for name, value in defaults.items():
            copy_of(self._defaults[name]).set(name, value)
        files |= {name: file.text for name, file in changed.items()}
        return CaseInputs(files, wake, digest, defaults)

    def _choose_defaults(self, producing: bool) -> dict[str, str]:
        """The file of each parameter that a case sets unasked."""
        deck = self.deck
        wanted = [(role, _WAVE_SEED) for role in _SEAS if deck.wave_model(role) not in _UNSEEDED]
        wanted += [("EDFile", "BlPitch"), ("EDFile", "RotSpeed")] if producing else []
        roles = {
            name: role
            for role, name in wanted
            if deck.reads(role, name) and not self.simulation.names(role, name)
        }
        known = [_WAVE_SEED, *(self._ratings.start({"wind_speed": 1}) if self._ratings else ())]
        if unknown := [name for name in roles if name not in known]:
            logger.info(
                f"The rotor starts with the deck's {listing(unknown)}. For a start that suits each "
                "wind, give the turbine's size and ratings under `turbine`."
            )
        return {name: role for name, role in roles.items() if name in known}

    def _adapt_deck(self) -> None:
        deck = self.deck
        y, z = zip(*self.wind_points.values(), strict=True)
        times = {"TMax": self.end_time, "TStart": self.simulation.transient}
        points = {"WindVxiList": (0,) * len(y), "WindVyiList": y, "WindVziList": z}
        required: dict[str, dict[str, Value]] = {
            PRIMARY: {**times, "CompInflow": 1, "OutFileFmt": 2},
            "InflowFile": {"WindType": 3, "FileName_BTS": WIND, "NWindVel": len(y), **points},
        }
        for role, values in required.items():
            for name, value in values.items():
                self._refuse_if_given(role, name)
                deck[role].set(name, value)
        for role, channels in _CHANNELS.items():
            if role in deck:
                deck[role].add_outputs(channels)
        inflow = deck["InflowFile"]
        turned = "PropagationDir" in inflow and inflow.number("PropagationDir")
        if turned and ("inflowfile", "propagationdir") not in self._given:
            warn(
                f"{inflow.source}: PropagationDir turns the wind of every case by {turned:g}°. If "
                "that is not meant, set simulation.parameters.InflowFile.PropagationDir to 0."
            )
        primary = deck[PRIMARY]
        if primary.get("DT_Out").casefold() == "default" and (PRIMARY, "dt_out") not in self._given:
            step = primary.number("DT")
            primary.set("DT_Out", step * max(1, int(_LONGEST_OUTPUT_STEP / step + 1e-9)))
        # ROSCO's own log of a run is many times the size of the output.
        logs = "DLL_InFile" in deck and "LoggingLevel" in deck["DLL_InFile"]
        if logs and ("dll_infile", "logginglevel") not in self._given:
            deck["DLL_InFile"].set("LoggingLevel", 0)

    def _refuse_if_given(self, role: str, name: str) -> None:
        if (role.casefold(), name.casefold()) in self._given:
            raise InputError(
                f"simulation.parameters.{role}.{name} cannot be set: the campaign sets it from "
                "the cases, simulation.duration and simulation.transient. Remove it."
            )


def _of_conditions(campaign: Campaign, deck: Deck) -> dict[tuple[str, str], FromCase]:
    """By file and name, the parameters that conditions set. One with no effect is refused."""
    simulation, found = campaign.simulation, {}
    in_formulas = re.findall(r"\w+", str(list(campaign.conditions.values())))
    for column in (each for each in campaign.conditions if each not in AMBIENT):
        entry, own = usual(column), simulation.following(column)
        if own & {each.casefold() for each in entry.unless}:
            continue
        places = [each.split(".") for each in entry.sets]
        places = [[role, name] for role, name in places if deck.reads(role, name)]
        for role, name in places:
            if entry.wave_models and deck.wave_model(role) not in (None, *entry.wave_models):
                raise InputError(
                    f"{deck[role].place('WaveMod')} is {deck.wave_model(role)}, which does not "
                    f"read {name}. Set simulation.parameters.{role}.WaveMod to 2, or remove "
                    f"conditions.{column}."
                )
            if not simulation.names(role, name):
                found[role, name] = FromCase(column=column)
            elif f"{role}.{name}".casefold() not in own:
                raise InputError(
                    f"simulation.parameters.{role}.{name} would override conditions.{column}. "
                    "Remove one of the two."
                )
        if ["EDFile", "NacYaw"] in places and _controller_may_yaw(deck):
            warn(
                f"{deck['ServoFile'].place('YCMode')} is not 0, so the controller may turn the "
                "nacelle from its planned yaw. To hold it, set simulation.parameters.EDFile.YawDOF "
                "to false."
            )
        if places or own:
            continue
        if entry.sets:
            raise InputError(
                f"conditions.{column} sets {' or '.join(entry.sets)}, and the deck {deck.path} has "
                "none in use. Switch that module on, or remove the condition."
            )
        if column not in in_formulas:
            known = listing(name for name, each in usual_conditions().items() if each.sets)
            raise InputError(
                f"No parameter follows conditions.{column}, so it would change nothing. Set "
                f"simulation.parameters.FILE.NAME to {{column: {column}}}, or use a name that "
                f"needs none: {known}."
            )
    return found


def _controller_may_yaw(deck: Deck) -> bool:
    is_free = deck.reads("EDFile", "YawDOF") and deck["EDFile"].is_true("YawDOF")
    has_mode = deck.reads("ServoFile", "YCMode")
    return is_free and has_mode and deck["ServoFile"].number("YCMode") != 0
