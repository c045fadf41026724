"""A user's OpenFAST deck, and each case's copy of it with the case's wind and parameters."""

import glob
import hashlib
import json
import math
import os
import shlex
import shutil
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from windfatigue.atomic import atomic_folder
from windfatigue.campaigns.config import DEFAULT_FIGURES, Campaign, FromCase, figure_of, interpolate
from windfatigue.campaigns.designs import Case, wake_of
from windfatigue.campaigns.wake import Wake
from windfatigue.datasets.storage import digest_of
from windfatigue.errors import InputError, require_format, suggestion, warn
from windfatigue.formats.openfast_input import InputFile, Value, Word
from windfatigue.signals.turbine import Turbine, deck_geometry, deck_turbine

# A file's role is the parameter that names it. Nothing names the .fst file, so it has this one.
PRIMARY = "openfast"
# Names in a case's folder that the deck's own files must leave free.
FST, WIND_INPUT, WIND, OUTPUT = "case.fst", "wind.inp", "wind.bts", "case.outb"

# A larger file is not copied, and cannot be the main one.
MOST_DECK_BYTES = 2_000_000
# The campaign brings its own wind, so a deck's wind files are of no account.
_WIND_FILES = ("filename_", "filenameroot")
# These name the stem that several files share: potential flow, and external wave kinematics.
_STEMS = ("potfile", "wvkinfile")
_BLADED_CONTROLLER = 5
_SIMPLIFIED_ELASTODYN = 3


class Deck:
    """The deck's text files, renamed to lie side by side in a case's folder.

    Libraries, hydrodynamic databases and very large files stay where they are, and are named by
    their full paths: a library may need others that lie beside it. `parameters` are by role and
    name, and are set before a file's references are followed, so they can replace a file.
    """

    def __init__(self, path: Path, parameters: Mapping[str, Mapping[str, Value]]) -> None:
        if not path.is_file():
            raise InputError(f"The deck {path} is not a file. Give the model's .fst file.")
        if path.stat().st_size > MOST_DECK_BYTES:
            raise InputError(f"{path} is too large for an input file. Give the model's .fst file.")
        self.path = path
        self.files: dict[str, InputFile] = {}
        self._parameters = {role.casefold(): values for role, values in parameters.items()}
        self._roles = {PRIMARY: FST}
        self._copies: dict[tuple[Path, str | None], str] = {}
        self._in_place: set[Path] = set()
        self._load(path.absolute(), PRIMARY, FST)
        for role in parameters:
            self.name_of(role)
        self._require_one_loaded_rotor()
        self.rotor_diameter, self.hub_height = deck_geometry(self["EDFile"])
        self.digest_in_place = digest_of(sorted(self._in_place))

    def __contains__(self, role: str) -> bool:
        return role.casefold() in map(str.casefold, self._roles)

    def __getitem__(self, role: str) -> InputFile:
        return self.files[self.name_of(role)]

    def name_of(self, role: str) -> str:
        """The name, in a case's folder, of the file with this role."""
        for known, name in self._roles.items():
            if known.casefold() == role.casefold():
                return name
        for file in self.files.values():
            if role in file:
                raise InputError(
                    f"{file.source}: {role} is '{file.get(role)}', which is not a text file that "
                    "exists. Correct the path; it starts from that file's folder."
                )
        raise InputError(
            f"No parameter '{role}' names a file in the deck {self.path}. "
            + suggestion(role, self._roles)
        )

    @property
    def in_use(self) -> dict[str, InputFile]:
        """The files that describe the turbine, by role. ServoDyn may be switched off."""
        controlled = "ServoFile" in self and self[PRIMARY].number("CompServo")
        roles = ["EDFile", *(["ServoFile", "DLL_InFile"] if controlled else [])]
        return {role: self[role] for role in roles if role in self}

    def missing_controller(self) -> str | None:
        """A message, if ServoDyn is to load a library that is not there."""
        if (servo := self.in_use.get("ServoFile")) is None:
            return None
        if _BLADED_CONTROLLER not in (servo.number("PCMode"), servo.number("VSContrl")):
            return None
        library = servo.get("DLL_FileName")
        if Path(library) in self._in_place:
            return None
        return (
            f"{servo.source}: the controller library {library} does not exist. Correct "
            "DLL_FileName, or add --set simulation.parameters.ServoFile.DLL_FileName=FULL_PATH."
        )

    def _require_one_loaded_rotor(self) -> None:
        """Refuse what OpenFAST would run to its end, without giving the loads of a turbine."""
        primary = self[PRIMARY]

        def switch(name: str) -> float | None:
            return primary.number(name) if name in primary else None

        if (switch("NRotors") or 1) > 1:
            cause = "NRotors is above 1, and a campaign takes one rotor"
        elif switch("CompElast") == _SIMPLIFIED_ELASTODYN:
            cause = "CompElast is 3, and Simplified ElastoDyn has no loads of blades or tower"
        elif switch("CompAero") == 0:
            cause = "CompAero is 0, so the wind would load nothing"
        else:
            return
        raise InputError(f"{self.path}: {cause}. Change it, or give another deck.")

    def _load(self, path: Path, role: str | None, name: str) -> None:
        self.files[name] = file = InputFile.read(path)
        for parameter, value in self._parameters.get((role or "").casefold(), {}).items():
            file.set(parameter, value)
        for word in list(file.words()):
            if (reference := self._follow(word, path.parent)) is not None:
                file.rewrite(word, reference)

    def _follow(self, word: Word, folder: Path) -> str | None:
        """What the copy should say instead of this word, if it names a file."""
        parameter = (word.parameter or "").casefold()
        if not any(map(str.isalpha, word.text)) or parameter.startswith(_WIND_FILES):
            return None
        target = folder / word.text.replace("\\", "/")
        if parameter in _STEMS:
            if found := glob.glob(glob.escape(str(target)) + ".*"):  # noqa: PTH207
                self._in_place.update(Path(each).resolve() for each in found)
                return str(target.resolve())
            return None
        # Unlike Path.is_file, this takes any word, however long.
        if not os.path.isfile(target):  # noqa: PTH113
            return None
        if target.stat().st_size > MOST_DECK_BYTES or b"\0" in target.read_bytes():
            self._in_place.add(target.resolve())
            return str(target.resolve())
        # Blades share a file, and a change that is meant for one must not reach the others.
        key = (target.resolve(), parameter if parameter in self._parameters else None)
        if key not in self._copies:
            taken = {each.casefold() for each in (*self.files, WIND_INPUT, WIND, OUTPUT)}
            names = (target.name, *(f"{n}_{target.name}" for n in range(2, len(taken) + 2)))
            self._copies[key] = next(each for each in names if each.casefold() not in taken)
            self._load(target, word.parameter, self._copies[key])
        if word.parameter:
            self._roles[word.parameter] = self._copies[key]
        return self._copies[key]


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
    # Changes with anything that the simulators read.
    fingerprint: str

    def are_in(self, folder: Path) -> bool:
        try:
            record = json.loads((folder / RECORD).read_bytes())
        except (FileNotFoundError, ValueError):
            return False
        found = record.get("format_version") if isinstance(record, dict) else None
        require_format(folder / RECORD, found, FORMAT_VERSION)
        return bool(record.get("fingerprint") == self.fingerprint)

    def write(self, folder: Path, turbsim: str, openfast: str) -> None:
        """Replace the folder. The last output of other inputs is kept, under another name."""
        earlier = [folder / SUPERSEDED, *([] if self.are_in(folder) else [folder / OUTPUT])]
        record = {"format_version": FORMAT_VERSION, "fingerprint": self.fingerprint}
        texts = {**self.files, SCRIPT: self._script(turbsim, openfast), RECORD: json.dumps(record)}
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
        usual = {"AnalysisTime": self.end_time, "GridHeight": side, "GridWidth": side, **heights}
        for name, value in (*usual.items(), *of_turbsim.items()):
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
        for (role, name), source in self.from_case.items():
            file = WIND_INPUT if role == TURBSIM else self.deck.name_of(role)
            if file not in changed:
                changed[file] = self.deck.files[file].copy()
            value = case[source.column]
            value = value if source.curve is None else interpolate(source.curve, value)
            (changed[file].scale if source.relative else changed[file].set)(name, value)
        files = {name: file.text for name, file in {**self.deck.files, **changed}.items()}
        wake = wake_of(case, self._turbine)
        read = [files, wake and asdict(wake), self.deck.digest_in_place]
        digest = hashlib.sha256(json.dumps(read, sort_keys=True).encode()).hexdigest()
        return CaseInputs(files, wake, digest)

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
