"""report.html in a real browser."""

import pytest
from browsers import chromium, opened
from replays import replayed, simulated

from qcbound_ros.analysis.replay import digest
from qcbound_ros.messages.sensors import SENSOR_OF_EVENT
from qcbound_ros.recordings.bag_writer import BagWriter
from qcbound_ros.sim import scenario, simulate

PLOTS = ("safety", "track", "errors", "stanford-horizontal", "stanford-vertical", "innovations", "biases")
MARKUP = "<script>alert(1)<\\script><img src=x onerror=alert(2)>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def test_the_report_of_the_drive_is_small_complete_and_zooms(browser, data, tmp_path):
    """The drive is Tim Everett's, from rtklibexplorer/GNSS_IMU."""
    summary, _ = replayed(
        tmp_path, data / "drive", "--set", "gnss.lever_arm=0,0.05,0", "--drop-gnss", "90:105"
    )
    assert (tmp_path / "report.html").stat().st_size < 10e6
    with opened(browser, tmp_path) as page:
        assert page.locator("h2").first.inner_text() == summary["verdict"]["headline"]
        assert "no independent reference" in page.inner_text("#verdict")
        for plot in PLOTS:
            assert page.locator(f"#plot-{plot} .scatterlayer path").count() > 0, plot
        assert page.locator("section").first.inner_text().startswith("OK ")
        for plot, names in {
            "track": {"OK", "STOP", "a STOP began"},
            "safety": {"STOP", "alert limit"},
        }.items():
            assert names <= set(page.locator(f"#plot-{plot} .legendtext").all_text_contents())
        assert "no usable fix has come, from" in page.inner_text("#stop-list")
        assert "In the worst outage" in page.inner_text("#budget-list")
        legend = set(page.locator("#plot-errors .legendtext").all_text_contents())
        assert {
            "error",
            "nominal sigma",
            "lower sigma",
            "upper sigma",
            "protection level",
            "certified",
        } <= legend

        plot, span = (
            page.locator("#plot-errors"),
            "plot => plot.layout.xaxis.range[1] - plot.layout.xaxis.range[0]",
        )
        whole = plot.evaluate(span)
        plot.scroll_into_view_if_needed()
        box = plot.bounding_box()
        page.mouse.move(box["x"] + 300, box["y"] + 400)
        page.mouse.down()
        page.mouse.move(box["x"] + 500, box["y"] + 480, steps=3)
        page.mouse.up()
        assert plot.evaluate(span) < whole / 4


def test_markup_in_the_names_of_files_and_topics_stays_text(browser, tmp_path):
    path, topic = tmp_path / MARKUP, "/</script><script>alert(3)</script>"
    with BagWriter(path, "sqlite3") as bag:
        for event in simulate(scenario("city", duration=20.0), 0).events():
            sensor = SENSOR_OF_EVENT[type(event)]
            bag.write(f"{topic}/{sensor.topic}", sensor.fill(bag.blank(sensor.type), event, sensor.frame))
    replayed(tmp_path / "out", path)
    with opened(browser, tmp_path / "out") as page:
        assert page.inner_text("h1") == MARKUP
        assert page.title().startswith(MARKUP)
        assert f"{topic}/imu/data" in page.inner_text("body")
        assert (page.locator("script").count(), page.locator("img").count()) == (3, 0)


def test_one_misleading_epoch_survives_the_thinning_of_the_plots(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(digest, "_PLOTTED_BOUNDS", 60)
    city = simulated(tmp_path / "city", "--imu-rate", 50, duration=35)
    _, rows = replayed(tmp_path / "plain", *city, "--no-report")
    stamp, lines = rows["t"][-123], (city[0] / "truth.csv").read_text().splitlines()
    for number, line in enumerate(lines[1:], 1):
        t, lat, rest = line.split(",", 2)
        if abs(float(t) - stamp) < 0.02:
            lines[number] = f"{t},{float(lat) + 1e-3},{rest}"
    (city[0] / "truth.csv").write_text("\n".join(lines))
    replayed(tmp_path / "out", *city)
    with opened(browser, tmp_path / "out") as page:
        assert page.inner_text("#verdict h2").startswith("Do not trust these bounds")
        traces = page.eval_on_selector(
            "#plot-errors", "plot => plot.data.map(trace => [trace.name, [...trace.x]])"
        )
        assert max(len(stamps) for _, stamps in traces) <= 60
        assert dict(traces)["misleading"] == pytest.approx([stamp])
