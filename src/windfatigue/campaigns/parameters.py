"""The parameters of a deck that a plan's conditions set."""

import re

from windfatigue.campaigns.conditions import AMBIENT, usual, usual_conditions
from windfatigue.campaigns.config import Campaign, FromCase
from windfatigue.campaigns.deck import Deck
from windfatigue.errors import InputError, listing, warn


def of_conditions(campaign: Campaign, deck: Deck) -> dict[tuple[str, str], FromCase]:
    """By file and name, those that the user has not set. A condition with no effect is refused."""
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
