"""TurbSim's input file for IEC Kaimal turbulence over a rotor."""

from windfatigue.formats.openfast_input import InputFile

# TurbSim reads by position: two heading lines, then each section's values in this order. That is
# the order from release 3.2 to 5.0. Before, the three switches from WrHAWCFF on were others, and as
# all are off the same file serves.
_SECTIONS = {
    "Runtime options": (
        "False Echo, 1 RandSeed1, RanLux RandSeed2, False WrBHHTP, False WrFHHTP, False WrADHH, "
        "True WrADFF, False WrBLFF, True WrADTWR, False WrHAWCFF, False WrFMTFF, False WrACT, "
        "1 ScaleIEC"
    ),
    "Grid": (
        "15 NumGrid_Z, 15 NumGrid_Y, 0.05 TimeStep, 0 AnalysisTime, ALL UsableTime, 0 HubHt, "
        "0 GridHeight, 0 GridWidth, 0 VFlowAng, 0 HFlowAng"
    ),
    "Meteorological conditions": (
        "IECKAI TurbModel, unused UserFile, 1-ED3 IECstandard, 0 IECturbc, NTM IEC_WindType, "
        "default ETMc, PL WindProfileType, unused ProfileFile, 0 RefHt, 0 URef, default ZJetMax, "
        "0 PLExp, default Z0"
    ),
    "Conditions of the models other than IEC's": (
        "default Latitude, 0.05 RICH_NO, default UStar, default ZI, default PC_UW, default PC_UV, "
        "default PC_VW"
    ),
    "Coherence": (
        "default SCMod1, default SCMod2, default SCMod3, default InCDec1, default InCDec2, "
        "default InCDec3, default CohExp"
    ),
    "Coherent structures": (
        "unused CTEventPath, Random CTEventFile, True Randomize, 1 DistScl, 0.5 CTLy, 0.5 CTLz, "
        "30 CTStartTime"
    ),
}


def grid_size(rotor_diameter: float, hub_height: float) -> float:
    """The side of a square grid that holds the deflected rotor and stays above the ground."""
    return min(round(1.15 * rotor_diameter), 2 * hub_height - 2)


def turbsim_input(rotor_diameter: float, hub_height: float, seconds: float) -> InputFile:
    """A periodic field, with tower points, scaled to the exact standard deviation at the hub.

    The seed, `URef`, `IECturbc` and `PLExp` are left for each case to set.
    """
    lines = ["--------- TurbSim v2 input file ---------"]
    for heading, parameters in _SECTIONS.items():
        lines += ["", f"--------- {heading} ---------"]
        lines += ["{:<12} {}".format(*each.split()) for each in parameters.split(", ")]
    file = InputFile("\n".join(lines) + "\n", "TurbSim's input")
    size = grid_size(rotor_diameter, hub_height)
    file.set("AnalysisTime", seconds)
    file.set("HubHt", hub_height)
    file.set("RefHt", hub_height)
    file.set("GridHeight", size)
    file.set("GridWidth", size)
    return file
