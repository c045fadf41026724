"""A user's OpenFAST deck, with its text files renamed to lie in one folder."""

import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path

from windfatigue.datasets.storage import digest_of
from windfatigue.errors import InputError, suggestion
from windfatigue.formats.openfast_input import InputFile, Value, Word
from windfatigue.signals.turbine import deck_geometry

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
_SWITCHES = {"ServoFile": "CompServo", "SeaStFile": "CompSeaSt", "HydroFile": "CompHydro"}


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

    def reads(self, role: str, name: str) -> bool:
        """Whether the file has this parameter, and is not switched off."""
        primary, switch = self[PRIMARY], _SWITCHES.get(role, "")
        is_off = switch in primary and not primary.number(switch)
        return role in self and name in self[role] and not is_off

    def wave_model(self, role: str) -> int | None:
        """The file's WaveMod, if it has one. 1P90 is a regular wave, as 1 is."""
        found = self.reads(role, "WaveMod") and re.match(r"\d+", self[role].get("WaveMod"))
        return int(found[0]) if found else None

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
