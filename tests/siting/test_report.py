import numpy as np
import pandas as pd
import pytest

from windfatigue import assess_site
from windfatigue.siting.report import verdicts


@pytest.mark.parametrize(
    ("ratio", "margin", "outside", "verdict"),
    [
        (1.2, 0.1, 0, "exceeds"),
        (1.2, 0.1, 0.4, "borderline"),
        (1.2, 0.1, 0.6, "unknown"),
        (1.05, 0.1, 0, "borderline"),
        (0.85, 0.1, 0, "within"),
        (0.85, 0.1, 0.4, "borderline"),
        (1.05, np.nan, 0, "exceeds"),
    ],
)
def test_a_verdict_allows_for_the_interval_and_the_domain(ratio, margin, outside, verdict):
    row = {"load_ratio": ratio, "wohler_exponent": 4, "outside_damage_share": outside}
    row |= {"load_ratio_lower": ratio - margin, "load_ratio_upper": ratio + margin}
    assert list(verdicts(pd.DataFrame([row]))) == [verdict]


@pytest.mark.filterwarnings("ignore::windfatigue.InputWarning")
def test_the_verdict_comes_first_and_a_name_stays_text(site_model, tmp_path):
    (layout := tmp_path / "one.csv").write_text("turbine,x,y\n<i>$a^$,0,0\n")
    assess_site(
        site_model, layout, "IA", design_class="IIIC", sensitivity=False, output=tmp_path / "o"
    )
    page = (tmp_path / "o" / "report.html").read_text("utf-8")
    assert "&lt;i&gt;$a^$ exceeds the fatigue loads of class IIIC" in page.partition("<h2>")[0]
    assert "<i>" not in page
    assert "fitted on simulated data" in page
