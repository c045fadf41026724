from windfatigue import charts


def test_names_and_logarithms_are_drawn_as_plain_text():
    figure, (axes,) = charts.panels()
    (line,) = axes.semilogy([1, 2], [1, 1e4])
    charts.legend(figure, {"_$\\x$": line})
    assert charts.png(figure).startswith(b"\x89PNG")
    assert {"1", "100", "10000"} <= {label.get_text() for label in axes.get_yticklabels()}
    assert [text.get_text().strip() for text in figure.legends[0].texts] == ["_$\\x$"]
