import shlex
import sys
from pathlib import Path

import pytest

from windfatigue.campaigns.config import Campaign
from windfatigue.cli.app import build_app
from windfatigue.workspace import TEMPLATE

# The lines of a deck that a campaign reads or changes, laid out as real ones are.
DECK = {
    "model/main.fst": """------- OpenFAST INPUT FILE -------
A title that mentions DT and TMax
         60   TMax       - Total run time (s)
     0.0125   DT         - Time step (s)
          0   CompInflow - (switch)
          1   CompServo  - (switch)
"elasto.dat"  EDFile     - (quoted string)
"..\\common\\inflow.dat"  InflowFile - (quoted string)
"servo.dat"   ServoFile  - (quoted string)
"hydro.txt"   HydroFile  - (quoted string)
"unused"      SubFile    - (quoted string)
"default"     DT_Out     - (s)
          0   TStart     - (s)
          1   OutFileFmt - (switch)
""",
    "model/elasto.dat": """------- ELASTODYN, 20 °C -------
"default"     DT         - (s)
True          YawDOF     - (flag)
          0   BlPitch(1) - (degrees)
          0   BlPitch(2) - (degrees)
         63   TipRad     - (meters)
    -5.0191   OverHang   - (meters)
         -5   ShftTilt   - (degrees)
    1.96256   Twr2Shft   - (meters)
       87.6   TowerHt    - (meters)
"blade.txt"   BldFile(1) - (quoted string)
"blade.txt"   BldFile(2) - (quoted string)
              OutList    - The next lines
"RotSpeed, genspeed"     - Shaft speeds
END of input file
""",
    "model/blade.txt": '1.0  AdjBlMs - (-)\n@"../common/blade.txt"  NumCoords ! Shape\n',
    "common/blade.txt": "0 0\n",
    "model/hydro.txt": '"../common/spar"  PotFile - Root name\n',
    "common/spar.hst": "1 1 0\n",
    "common/inflow.dat": """------- InflowWind -------
          1   WindType     - (switch)
          1   NWindVel     - (0 to 9)
          0   WindVxiList  - (m)
          0   WindVyiList  - (m)
         90   WindVziList  - (m)
"old.bts"     FileName_BTS - (.bts)
              OutList      - The next lines
"Wind1VelX"
END
""",
    "model/servo.dat": """------- SERVODYN -------
          5   PCMode       - (switch)
          5   VSContrl     - (switch)
"../lib/controller.so"  DLL_FileName - (-)
DISCON.IN     DLL_InFile   - (-)
              OutList      - The next lines
END
""",
    "model/DISCON.IN": """! Controller
1           ! LoggingLevel  - (-)
5.0D6       ! VS_RtPwr      - [W]
40000.0     ! VS_RtTq       - [Nm]
40000.0     ! VS_ArSatTq    - [Nm]
9.12  11.4  ! IPC_Vramp\t\t- [m/s]
""",
    "lib/controller.so": "\0",
}


@pytest.fixture
def deck(tmp_path):
    """Saved as on Windows: Latin-1, CRLF, a backslash, and a space in its path."""
    for name, text in DECK.items():
        path = tmp_path / "my deck" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="latin-1", newline="\r\n")
    return tmp_path / "my deck" / "model" / "main.fst"


@pytest.fixture(scope="session")
def programs(tmp_path_factory):
    if sys.platform == "win32":
        pytest.skip("the stand-ins are started by a POSIX shell")
    folder, found = tmp_path_factory.mktemp("stand ins"), {}
    for name in ("turbsim", "openfast"):
        script = Path(__file__).with_name("stand_ins") / f"{name}.py"
        command = shlex.join([sys.executable, "-S", str(script)])
        (folder / name).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        (folder / name).chmod(0o755)
        found[name] = str(folder / name)
    return found


@pytest.fixture(scope="session")
def preset():
    """A packaged campaign, with some of its keys replaced."""

    def load(name, **changes):
        campaign = Campaign.from_yaml(TEMPLATE / "conf" / "campaign" / f"{name}.yaml")
        return Campaign.parse(campaign.model_dump() | changes)

    return load


@pytest.fixture(scope="session")
def campaign_command():
    """Runs `windfatigue campaign …` in this process, and returns its exit code."""
    app = build_app()
    return lambda *words: app(["campaign", *map(str, words)], standalone_mode=False) or 0
