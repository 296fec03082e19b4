"""Who gets in. Every request goes to the server that the test has started."""

import pytest
from tools.label.labs import TEAM, served, write_lab

PATHS = (
    "",
    "guide",
    "agreement",
    "disputes",
    "labels.csv",
    "history.csv",
    "api/standing",
    "api/windows/1",
    "static/label.js",
)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    home = tmp_path_factory.mktemp("guard")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ECGNOISE_CACHE", str(home / "cache"))
        outside = write_lab(home / "outside", patients=6)
        (write_lab(home / "ward") / "link.edf").symlink_to(outside / "r5.edf")
        with served(home / "ward", **TEAM) as running:
            yield running


@pytest.mark.parametrize("path", PATHS)
def test_no_token_and_a_wrong_one_are_refused(lab, path):
    expert = lab.people[2]
    assert expert.send("GET", path).status_code == 200
    for start in (f"{lab.origin}/", f"{lab.origin}/{'0' * 32}/", f"{expert.link[:-2]}/", f"{lab.origin}/é/"):
        assert expert.client.get(start + path).status_code == 401


def test_a_prescreener_gets_neither_the_experts_pages_nor_the_test_set(lab):
    ann, _, expert = lab.people
    for path in ("agreement", "labels.csv", "history.csv"):
        assert ann.send("GET", path).status_code == 403
    tested = expert.window()
    assert tested["stage"] == "test"
    assert ann.send("GET", f"api/windows/{tested['id']}").status_code == 403
    assert ann.answer(tested, "acceptable").status_code == 403


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://elsewhere.invalid"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1"},
        {"Host": "elsewhere.invalid"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe"},
    ],
)
def test_another_origin_or_host_is_refused_even_with_a_token(lab, headers):
    ann = lab.people[0]
    path, body = f"api/windows/{ann.window()['id']}/answer", {"verdict": "acceptable", "lead": "II"}
    assert ann.send("PUT", path, json=body, headers=headers).status_code == 403
    assert ann.send("GET", "api/standing", headers=headers).status_code == 403
    assert ann.send("GET", "api/standing", headers={"Origin": lab.origin}).json()["done"] == 0


def test_no_request_reaches_a_file_by_its_name(lab):
    for path in ("static/%2e%2e/guard.py", "static/..%2fguard.py", "r0.edf", "ecgnoise-labels.sqlite"):
        assert lab.people[2].send("GET", path).status_code == 404
    assert "link.edf" not in [recording.name for recording in lab.project.recordings.values()]
    assert any("link.edf leads to a file outside the folder" in note for note in lab.project.notes)


@pytest.mark.parametrize(
    "change",
    [{"verdict": "fine"}, {"lead": "V9"}, {"noisy": [[-1, 2]]}, {"noisy": [[5, 900]]}, {"note": "x" * 501}],
)
def test_an_impossible_answer_is_not_stored(lab, change):
    ann = lab.people[0]
    assert ann.answer(ann.window(), **{"verdict": "motion", **change}).status_code == 422
    assert ann.get("standing")["done"] == 0
