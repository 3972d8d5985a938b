import shlex

import pytest

import smchain as smc
from smchain.cli.options.log import read_from_arguments, read_groups_from_arguments
from tests.reading.advice import parsed
from tests.reading.helpers import history, read, said, warned

A, B, C, D = "2024-01-13", "2024-01-14", "2024-01-17", "2024-01-22"
GUESSES = {
    f"Ticket ID,Asset Name,Down At,Back Up,Status\n1,x,{A},{B},Closed\n2,x,{C},,Open": (
        "--unit 'Asset Name' --start 'Down At' --end 'Back Up'"
    ),
    f"nodeId,startTime,endTime,createdAt,status\nx,{A},{B},{D},resolved": (
        "--unit nodeId --start startTime --end endTime"
    ),
    f"pump,stopped,restarted\nx,{A},{B}": "--unit pump --start stopped --end restarted",
    f"host,date,hours\nx,{A},3\nx,{B},4": "--unit host --start date --duration hours",
    f"machine,failure_date,repair_time_h\nx,{A},3": "--unit machine --start failure_date --duration repair_time_h",
    f"Anlage;Beginn;Ende\nx;{A};{B}": "--unit Anlage --start Beginn --end Ende",
    f"device,logged,old_state,new_state\nx,{A},,OK\nx,{B},OK,Fault\nx,{D},Fault,OK": (
        "--unit device --time logged --state new_state --down Fault --layout changes"
    ),
    f"unit,time,event\nx,{A},failure\nx,{B},repair": (
        "--unit unit --time time --state event --opens failure --closes repair"
    ),
    "day,reading\n0,no fault\n1,no fault\n2,under repair\n3,no fault": (
        "--time day --state reading --down 'under repair' --layout snapshots"
    ),
    "state,from,to\nup,0,1\nfailed,1,2": "--start from --end to --state state --down failed",
}


def arguments(tmp_path, text, flags=""):
    (tmp_path / "log.csv").write_text(text)
    return parsed(tmp_path / "log.csv", flags)


@pytest.mark.parametrize(("text", "flags"), GUESSES.items())
def test_guesses_are_said_and_can_be_pasted_back(tmp_path, text, flags):
    guessed = read(text)
    assert guessed.notes[0] == f"Guessed options: {flags}"
    pasted = read_from_arguments(arguments(tmp_path, text, flags))
    assert "Guessed" not in said(pasted)
    assert (history(pasted), pasted.down) == (history(guessed), guessed.down)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("system,node,start,end\n1,1,1,2\n1,2,1,2", "(?s)--unit system.*--unit node"),
        ("boiler,start,end\na,1,2\nb,1,2\na,4,5", "(?s)--unit boiler.*--unit ''"),
        (f"reported,failed,fixed\n{A},{A},{B}", "(?s)--start reported.*--start failed"),
        ("time,state,status\n0,a,b", "(?s)--state state.*--state status"),
        ("odometer,state\n0,up\n70,down\n75,up", "--time odometer"),
        ("status,start,end\ndisk,1,2\nfan,4,5\ndisk,8,9", "--cause status"),
        ("id,start,end\n1,1,2\n2,4,5", "--unit id"),
        ("unit,uptime,downtime\na,120,3\na,300,2", "Cannot tell"),
        ("unit,up_start,up_end\na,0,100\na,102,250", "start of time up"),
        ("unit,time,state\na,120,x\nb,300,y\nc,20,z", "If the rows are lifetimes"),
        ("month,state\n2024-02,up\n2024-01,down", "--time month"),
        (f"start,end\n{A} 10:00,12:00", "needs its date"),
        (f"start,end\n{A} 10:00 hrs:x,{B} 10:00 hrs:x", "'start' holds .*hrs"),
        ("a,b\nx,y", "Its columns are 'a', 'b'"),
    ],
)
def test_two_plausible_readings_are_a_question(text, message):
    with pytest.raises(smc.LogError, match=message):
        read(text)


def test_a_doubtful_state_is_not_guessed(tmp_path):
    text = "state\nrunning\nmaintenance\nfailed"
    log = read(text)
    assert log.down == ()
    assert "--down failed --down maintenance" in warned(log)
    with pytest.raises(smc.LogError, match="Which states are down"):
        read_from_arguments(arguments(tmp_path, text))
    assert read("state\nrepaired\nnot working\nfault cleared\nup").down == ("not working",)


def test_named_columns_still_get_a_second_look():
    assert history(read("start,end,state\n0,1,up\n1,2,down", start="start", end="end"))[0] == ("up", 1, "down")
    assert "'boiler'" in warned(read("boiler,start,end\na,1,2\nb,4,5", start="start", end="end"))
    assert "'clock' was not read" in warned(read(f"date,clock,state\n{A},10:00,up\n{B},11:00,down", time="date"))
    assert "periods of operation" in warned(read("start,end\n0,100\n102,250\n251,400"))
    assert "only in punctuation" in warned(read("state\nup\nup.\ndown"))
    assert "kept as the name of a unit" in warned(read("unit,start,end\nN/A,1,2"))
    assert "--opens" in warned(read("unit,time,state\na,3,down\na,4,up\nb,7,down\nb,9,up"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--start begun", "no column 'begun'.*Did you mean 'begin'"),
        ("--time begin --end end", "--state"),
        ("--opens x", "go together"),
        ("--step 0", "positive"),
        ("--step 1h", "--time-unit"),
        ("--window 5 1", "must end after"),
        ("--window 2024-01-01 2024-02-01", "not dates"),
        ("--fleet-size many", "whole number"),
        ("--where unit", "COLUMN=VALUE"),
        ("--down broken", "Unknown state 'broken'"),
        ("--layout long", "must be one of"),
        ("--max-gap 1", "snapshots and intervals"),
        ("--timezone Mars", "Europe/Paris"),
        ("--roster nowhere.csv", "Cannot read nowhere.csv"),
    ],
)
def test_bad_options(tmp_path, flags, message):
    with pytest.raises(smc.LogError, match=message):
        read_from_arguments(arguments(tmp_path, "unit,begin,end\na,1,2", flags))


def test_groups_have_their_own_years_of_service_and_fleet_size(tmp_path):
    starts = {"old": range(0, 400, 10), "new": range(605, 1000, 10), "rare": [300, 500, 700]}
    rows = [f"{site},{site}1,{start},{start + 1}" for site in starts for start in starts[site]]
    text = "\n".join(["site,unit,start,end", *rows])
    groups = read_groups_from_arguments(arguments(tmp_path, text, "--by site --fleet-size new=3"))
    spans = {
        site: (len(log.units), log.clock.origin, log.arrays.duration[log.arrays.entry_age == 0].sum())
        for site, log in groups.items()
    }
    assert spans == {"new": (3, 605, 3 * 391), "old": (1, 0, 391), "rare": (1, 0, 996)}
    assert "--window 605 996" in warned(groups["new"])
    given = read_groups_from_arguments(arguments(tmp_path, text, "--by site --window 0 1000"))
    assert "rows run only from 605" in warned(given["new"])
    with pytest.raises(smc.LogError, match=r"--fleet-size '\w+=9'"):
        read_groups_from_arguments(arguments(tmp_path, text, "--by site --fleet-size 9"))


def test_groups_from_a_roster_include_one_that_never_failed(tmp_path):
    (tmp_path / "roster.csv").write_text("Unit,vendor\na,x\nb,x\nc,y")
    flags = f"--by vendor --window 0 9 --roster {shlex.quote(str(tmp_path / 'roster.csv'))}"
    groups = read_groups_from_arguments(arguments(tmp_path, "unit,start,end\na,1,2", flags))
    assert (groups["x"].units, history(groups["y"])) == (("a", "b"), [("up", 9, None)])
