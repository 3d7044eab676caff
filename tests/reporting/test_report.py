import base64
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest

import imctools as imt

MARKUP = '<script>alert("$x$")</script>&amp;'


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], {}
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        if data.strip():
            self.text.setdefault(self.tags[-1][0], []).append(data)


@pytest.fixture(scope="module")
def design():
    model = imt.with_delay(imt.fopdt(2, 10, 0), 3)
    model = imt.Plant(model, inputs=[MARKUP], outputs=["<b>y"], name="<i>tank", description=MARKUP)
    controller = imt.tune(model, 1, ms=1.5, uncertainty=imt.Uncertainty(gain=0.15, delay=1 / 3))
    return model, controller, Page(imt.report(model, controller).html)


def test_the_page_is_whole_and_self_contained(design):
    page = design[2]
    wanted = "Summary, Model, Factorization, Controller, Margins, Responses, Review, In Python"
    assert ", ".join(page.text["h2"]) == wanted
    sources = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    assert len(sources) == 5
    for source in sources:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
    assert not plt.get_fignums()


def test_markup_in_names_stays_text(design):
    page = design[2]
    assert not {"script", "b", "i"} & {tag for tag, _ in page.tags}
    assert MARKUP in page.text["td"]
    assert MARKUP in page.text["p"]
    assert page.text["h1"] == ["A controller for <i>tank"]


def test_its_code_gives_the_same_controller(design):
    model, controller, page = design
    names = {"imt": imt, "model": model}
    exec(page.text["pre"][-1], names)
    assert np.array_equal(names["controller"].A, controller.A)


def test_an_unstable_loop_is_reported_as_such(design):
    model, controller, _ = design
    text = imt.report(5 * model, controller).text()
    assert "the loop is unstable" in text
    assert "Margins" not in text


def test_a_continuous_controller_is_refused_with_a_way_out(design):
    with pytest.raises(ValueError, match="discrete"):
        imt.report(design[0], imt.PID(1, 5))
