import dataclasses

from hil.report import write_report
from tests.onboard.flight_log.flights import recorded, recording, summary
from tests.onboard.flight_log.tlogs import Speaker, attitudes, saved

MARKUP = "</td></svg><img src=x><script>ran=1</script>$^$"


def test_the_verdict_comes_first_and_every_figure_is_drawn(show, tmp_path, plan):
    report = write_report(recorded(tmp_path, plan))
    page = show(report.page)
    assert page.inner_text("body").startswith(report.verdict)
    assert page.locator("h2").all_inner_texts()[:7] == [
        *("Path", "Limits", "Bound", "Disturbances", "Inputs", "Solve times", "Link health")
    ]
    for key in ("path", "bound", "disturbances", "inputs", "timing", "link"):
        assert page.locator(f"#{key} svg").bounding_box()["height"] > 120
        assert page.locator(f"#{key} svg path").count() > 5
    page.get_by_text("Steps", exact=True).click()
    assert page.locator("#record tbody tr:visible").count() == 6
    for width in (1100, 380):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    picture = page.locator("#bound svg")
    assert picture.bounding_box()["width"] < 380
    picture.click()
    assert picture.bounding_box()["width"] > 700
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_flights_text_stays_text(show, tmp_path, plan):
    model = dataclasses.replace(plan.model, input_names=(MARKUP[:30], "推力 $^$"))
    plan = dataclasses.replace(plan, model=model, mission=MARKUP)
    recorder = recording(tmp_path, plan)
    recorder.event(1.0, MARKUP, MARKUP)
    recorder.note(MARKUP, {MARKUP: MARKUP})
    recorder.close(summary(plan, outcome="aborted", reason=MARKUP))
    page = show(write_report(recorder.folder).page)
    assert page.locator("script, img").count() == 0
    assert MARKUP in page.inner_text("h1")
    assert MARKUP in page.inner_text("#events")
    assert "推力 $^$" in page.text_content("#inputs svg")


def test_a_tlogs_text_and_name_stay_text(show, tmp_path):
    records = [*attitudes(), Speaker().statustext(4, 2, MARKUP.encode())]
    log = saved(tmp_path, records, "<img src=x>.tlog")
    page = show(write_report(log, tmp_path / "a.html").page)
    assert page.locator("script, img").count() == 0
    assert MARKUP in page.inner_text("#events")
    assert page.title() == log.name
