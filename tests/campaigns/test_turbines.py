"""The campaign's `turbine`, and the turbine that its dataset gets."""

import pytest
import yaml

from windfatigue.campaigns.cases import read_cases, stored_campaign
from windfatigue.campaigns.config import Campaign
from windfatigue.campaigns.designs import conditions_of
from windfatigue.campaigns.staging import CaseWriter
from windfatigue.errors import InputError, InputWarning
from windfatigue.signals.turbine import Turbine

OF_THE_DECK = Turbine(rotor_diameter=126, hub_height=90, rated_power=5000)


def writer_of(deck, turbine, **parameters):
    simulation = {"deck": deck, "parameters": parameters}
    return CaseWriter(Campaign.parse({"turbine": turbine, "simulation": simulation}))


def test_keys_keep_their_defaults_and_cases_their_fingerprints(deck):
    """Release 0.1.0 gave this fingerprint, and counts a case with another as not run."""
    campaign = Campaign.parse({"turbine": {"rated_wind_speed": 11}})
    stored = {"rotor_diameter": 126, "hub_height": 90, "thrust_coefficient": 0.78}
    assert yaml.safe_load(campaign.as_yaml())["turbine"] == stored | {"rated_wind_speed": 11}
    # Without these, no file of the deck is named by its full path.
    writer = writer_of(
        deck, {}, ServoFile={"DLL_FileName": "a.so"}, openfast={"HydroFile": "unused"}
    )
    case = {"seed": 1, "wind_speed": 14.0, "turbulence_intensity": 0.1, "shear": 0.1}
    assert writer.inputs(case | {"spacing": 5.0}).fingerprint.startswith("65d22c9fdf604501")


def test_a_named_turbine_sets_the_wake_and_is_stored_whole(campaign_command, tmp_path):
    changes = ["turbine=iea15mw", "turbine.hub_height=160", "grid.wind_speed=[8,14]", "seeds=1"]
    campaign_command("plan", "derate", "-o", tmp_path, *(f"--set={each}" for each in changes))
    cases = read_cases(tmp_path / "cases.csv").query("upstream_setpoint == 1")
    assert set(zip(cases.wind_speed, cases.upstream_ct, strict=True)) == {(8, 0.805), (14, 0.251)}
    turbine = stored_campaign(tmp_path).turbine
    assert (turbine.rotor_diameter, turbine.hub_height, turbine.rated_power) == (242, 160, 15_000)


def test_a_file_never_gets_the_default_turbines_thrust(preset, deck):
    campaign = preset("wake", turbine=str(deck), count=2)
    stored = Campaign.parse(yaml.safe_load(campaign.as_yaml()))
    assert stored.turbine == OF_THE_DECK
    with pytest.raises(InputError, match=r"--set turbine\.rated_wind_speed="):
        conditions_of(stored)


def test_the_dataset_gets_the_decks_figures_and_no_default(deck):
    assert writer_of(deck, {}).simulated_turbine() == OF_THE_DECK
    larger = writer_of(deck, {}, EDFile={"TipRad": 70}).simulated_turbine()
    assert larger == OF_THE_DECK.replace(rotor_diameter=140)
    given = writer_of(deck, {"tower_frequency": 0.3}).simulated_turbine()
    assert given == OF_THE_DECK.replace(tower_frequency=0.3)


def test_a_named_turbine_completes_the_deck_only_if_it_is_the_same(deck):
    assert writer_of(deck, "nrel5mw").simulated_turbine().tower_frequency == 0.32
    with pytest.warns(InputWarning, match="rated_power 2800, and `turbine` has 5000"):
        other = writer_of(deck, "nrel5mw", DLL_InFile={"VS_RtPwr": 2.8e6}).simulated_turbine()
    assert other == OF_THE_DECK.replace(rated_power=2800)


def test_an_implausible_deck_still_runs(deck):
    with pytest.warns(InputWarning, match="VS_RtPwr makes rated_power 5 kW.*no description"):
        assert writer_of(deck, {}, DLL_InFile={"VS_RtPwr": 5000}).simulated_turbine() is None
