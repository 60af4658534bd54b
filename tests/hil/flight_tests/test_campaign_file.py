"""Reading a campaign: what it asks for, and what is refused before anything starts."""

import json
from pathlib import Path

import pytest

import uaro
from hil.firmware.quadrotor import Build
from hil.flight_tests import campaign

EXAMPLES = Path(__file__).parents[3] / "examples"
HEAD = 'mission = "corridor-climb"\n'
REAL = HEAD + 'autopilot = "px4"\nfirmware = "sitl/px4"\n'


@pytest.fixture
def read(tmp_path):
    def read_text(text, encoding="utf-8"):
        (tmp_path / "campaign.toml").write_bytes(text.encode(encoding))
        return campaign.read(tmp_path / "campaign.toml")

    return read_text


def test_lists_are_swept_for_each_seed_and_the_top_gives_defaults(read, tmp_path):
    trials = read(
        REAL
        + """gps = "poor"
        take_off = 4
        [[flights]]
        name = "sweep"
        wind = [[0, 0], [4, 135]]
        mass = [1.2, 2]
        seeds = [3, 8]
        [[flights]]
        wind = [4, 135]
        gps = "standard"
        events = ["cut:1@0.5", "takeover@2"]
        expect = ["void", "aborted"]
        param = { MPC_XY_P = 1.5 }
        seed = 5
        """
    ).trials
    swept = [(t.rig.options.wind[0], t.rig.equipment.build.mass_kg, t.seed) for t in trials[:-1]]
    assert swept == [(w, mass, seed) for w in (0, 4) for mass in (1.2, 2) for seed in (3, 8)]
    assert trials[7].label == "sweep, wind = [4, 135], mass = 2, seed 8"
    assert trials[0].rig.equipment.gps == "poor" and "--take-off=4" in trials[0].fly_flags
    last = trials[-1]
    assert (last.label, last.expect) == ("flight 2, seed 5", ("void", "aborted"))
    assert (last.rig.sitl, last.rig.equipment.gps) == (tmp_path / "sitl/px4", "standard")
    assert last.rig.equipment.build == Build() and last.rig.options.disturbance == "none"
    assert [event.name for event in last.rig.options.events] == ["cut", "takeover"]
    assert last.rig.options.parameters == ("MPC_XY_P=1.5",)


def test_our_own_vehicle_is_swept_by_the_parameters_of_the_plans_mission(read, plan_file):
    path = plan_file("corridor-climb")
    trials = read(
        f"plan = '{path}'\n[[flights]]\nset = [{{ drag = 0.2 }}, {{ drag = 0.7 }}]"
    ).trials
    assert [trial.plant.parameters["drag"] for trial in trials] == [0.2, 0.7]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, encoding):
    text = 'Mission = "Corridor_Climb"\r\n[[Flights]]\r\nGust-Time = 2 # ±\r\nGUST = 1'
    text += '\r\nExpect = "Void"'
    (trial,) = read(text, encoding).trials
    assert (trial.rig.options.gust_time_s, trial.rig.options.gust_m_s) == (2, 1)
    assert trial.expect == ("void",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD, "it has no flights"),
        ("[[flights]]", "no plan is named"),
        ('model = "shaft-climb"', "this is a mission"),
        ('plan = "absent.plan"\n[[flights]]', "cannot read the plan"),
        ("version = 2\nnews = 1", "upgrade uaro"),
        (HEAD + "[[flights]]\ngust = ,", "not a TOML campaign"),
        (HEAD + "[[flights]]\nplan = 'a'", "Move it above the first"),
        (HEAD + "[[flights]]\nwnid = [1, 2]", "flight 1: unknown key 'wnid'. Did you mean 'wind'"),
        (HEAD + "[[flights]]\nname = 'a'\nwind = 4", r"flight 1 \(a\): wind must be a list of 2"),
        (HEAD + "[[flights]]\nwind = [99, 0]", "`wind`: '99.0' is not a number from 0 to 30"),
        (HEAD + "[[flights]]\ngust = nan", "`gust`: 'nan' is not a number"),
        (HEAD + "[[flights]]\ngust = []", "empty list"),
        (HEAD + "[[flights]]\ngust_time = 2", "Add `gust`"),
        (HEAD + "[[flights]]\nexpect = 'hold'", "Did you mean 'held'"),
        (HEAD + "[[flights]]\nevents = ['takeover']", "has no time"),
        (HEAD + "[[flights]]\nevents = [3]", "events must be like"),
        (HEAD + "[[flights]]\nseeds = 0", "at least 1"),
        (HEAD + "[[flights]]\nseeds = 1e18", "over 10,000 flights"),
        (HEAD + "[[flights]]\nseeds = 5001\ngust = [1, 2]", "over 10,000 flights"),
        (HEAD + "[[flights]]\nname = 'a'\n[[flights]]\nname = 'a'", "flight 2 .* has this name"),
        (HEAD + "[[flights]]\ntake_off = 0.1", "`take_off` is 0.1"),
        (HEAD + "[[flights]]\nmass = 2", "need real firmware. Name it with `firmware`"),
        (HEAD + "[[flights]]\nparam = { NONE = 1 }", "no parameter 'NONE'"),
        (HEAD + "[[flights]]\nset = { darg = 1 }", "Did you mean 'drag'"),
        (HEAD + "[[flights]]\ncounterexample = 'campaign.toml'", "holds no counterexample"),
        (HEAD + "firmware = 'px4'\n[[flights]]", "Set `autopilot` to ardupilot or px4"),
        (REAL + "[[flights]]\nindoors = true", "`indoors` is for our own profiles"),
        (REAL + "[[flights]]\nevents = ['reboot@1']", "'reboot' is for our own profiles"),
        (REAL + "[[flights]]\nset = { drag = 1 }", "use mass, drag and motor_lag"),
        (REAL + "[[flights]]\nboard = '/dev/ttyACM0'", "Leave one out"),
        (
            REAL.replace("corridor-climb", "planar-quadrotor")
            + "[[flights]]\ndisturbance = 'worst'",
            "acts on tilt_rate",
        ),
    ],
)
def test_a_wrong_file_is_refused_with_its_place_and_a_remedy(read, text, message):
    with pytest.raises(uaro.BadInput, match=message):
        read(text)


def test_a_proofs_counterexample_is_flown_with_the_policy_alone_and_must_fit(read, tmp_path):
    found = {"counterexample": [[0.5, -0.5]] * 5, "counterexample_states": [[0.0] * 6] * 6}
    (tmp_path / "found.json").write_text(json.dumps(found), "utf-16")
    text = HEAD + "[[flights]]\ncounterexample = 'found.json'"
    (trial,) = read(text).trials
    assert trial.rig.options.scenario.disturbances == ((0.5, -0.5),) * 5
    assert "--deadline=0" in trial.fly_flags
    with pytest.raises(uaro.BadInput, match="of another problem"):
        read(text.replace("corridor-climb", "shaft-climb"))


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("campaigns/*.toml")), ids=lambda p: p.name)
def test_the_campaigns_behind_the_manuals_tables_are_on_real_firmware(path):
    trials = campaign.read(path, Path("elsewhere")).trials
    assert {trial.rig.sitl for trial in trials} == {Path.cwd() / "elsewhere"}
