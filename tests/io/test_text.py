"""Each kind of text that must be read, and each that must be refused."""

from math import inf

import pytest

from iwjax.errors import DataError
from iwjax.io.formats import sources

SAME_THREE_VALUES = [
    "1.5\n12\n7.25",
    "1,5\n12\n7,25",
    "1.5 12 7.25",
    "1.5, 12, 7.25.",
    "1.5,12,7.25",
    "1,5 12 7,25",
    "1,5; 12; 7,25",
    "1,5, 12, 7,25",
    "[1.5, 12, 7.25]",
    "c(1.5, 12, 7.25)",
    "hours,1.5,12,7.25",
    'hours\n"1,5"\n12\n"7,25"',
    "hours\n1.5e0\n1.2E+01\n\uff17.25",
    "hours\n\n1.5\n  \n12\n7.25\n\n",
    "Pump trial 2024\n\nhours\n1.5\n12\n7.25",
    "Pump trial, north site\nhours\n1.5\n12\n7.25",
    "Table 3 Repair times\n1.5 12 7.25",
    "time\n(h)\n1.5\n12\n7.25",
    "time\nh\n1.5\n12\n7.25",
    "# made 2024\nhours\n1.5 # new seal\n#9.9\n12\n7.25",
    "hours\n1.5\n12\n7.25\n\nSource: test log 12",
    "hours\n1.5\n12\n7.25\nTotal: 20.75",
    "sep=;\nid;hours\n9;1,5\n4;12\n7;7,25",
    "#,hours\n1,1.5\n2,12\n3,7.25",
    "part,hours\n#1,1.5\n#2,12\n#3,7.25",
    ",hours\n9,1.5\n4,12\n7,7.25",
    '"x"\n"1" 1.5\n"2" 12\n"3" 7.25',
    "1 1.5\n2 12\n3 7.25",
    "Year,Peak flow\n1990,1.5\n1993,12\n1994,7.25",
    "date,flow\n2020-01-05,1.5\n2021-03-01,12\n2022-11-30,7.25",
    "date;flow\n05.01.2020;1,5\n01.03.2021;12\n30.11.2022;7,25",
    "Serial No.,hours\n8841,1.5\n1207,12\n5530,7.25",
    "Station,1234\nRows,3\n\nname,hours\nA,1.5\nB,12\nC,7.25",
    "Rows:,3\nname,hours\nA,1.5\nB,12\nC,7.25",
    "name,hours\nA,1.5\nB,12\nC,7.25\nTotal,20.75\nMean,6.9",
    'hours,note\n1.5,"worn,\nthen cracked"\n12,5" pipe\n7.25,',
    "hours,note\n1.5,a;b\n12,c;d\n7.25,e;f",
    "```\n| id | hours |\n|---|---:|\n| 1 | 1.5 |\n| 2 | 12 |\n| 3 | 7.25 |\n```",
    "Pump name   Time to failure\nBig one     1.5\nSmall one   12\nOld one     7.25",
    "id Time (h)\n1 1.5\n2 12\n3 7.25",
    "hours,sex\n1.5,F\n12,M\n7.25,F",
]


@pytest.mark.parametrize("text", SAME_THREE_VALUES)
def test_layouts(read_text, text):
    reading = read_text(text)
    assert reading.time.tolist() == [1.5, 12, 7.25]
    assert reading.event is None


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ('x\n"1,234.5"\n"2,000"\n850', {}, [1234.5, 2000, 850]),
        ("x\n1,234.5\n850\n2,000", {}, [1234.5, 850, 2000]),
        ("x\n1.234,5\n2.000\n850", {}, [1234.5, 2000, 850]),
        ("x\n1\u00a0234,5\n850\n2\u202f000", {}, [1234.5, 850, 2000]),
        ("x\n1 234\n850\n2 000", {}, [1234, 850, 2000]),
        ("x\n1'234.5\n850", {}, [1234.5, 850]),
        ("x\n1,234,567\n850\n1,234", {}, [1234567, 850, 1234]),
        ("x\n4.158\n11.909", {}, [4.158, 11.909]),
        ("x\n1,234\n0,567", {}, [1.234, 0.567]),
        ("x\n1,234\n2,345", {"decimal": ","}, [1.234, 2.345]),
        ("x\n1,234\n2,345", {"decimal": "."}, [1234, 2345]),
        ("x\n850\n1.200", {"decimal": ","}, [850, 1200]),
        ("x;y\n1,234;0,5\n2,345;7", {"time": "X"}, [1.234, 2.345]),
        ("12,5\n13,7", {"decimal": ","}, [12.5, 13.7]),
        ("99,269,166", {}, [99, 269, 166]),
        ("120 340 560 210 990\n230 450 670", {}, [120, 340, 560, 210, 990, 230, 450, 670]),
        ("9 3 8 5\n4 7 6 12", {}, [9, 3, 8, 5, 4, 7, 6, 12]),
        ("1.5, 2.5, 3.5,\n4.5, 5.5", {}, [1.5, 2.5, 3.5, 4.5, 5.5]),
        ("a,b\n5,3\n9,4", {"pool": True}, [5, 3, 9, 4]),
        ("a,b\n5,3\n9,4\n,8", {"time": 1}, [5, 9]),
        ("x\n1\n2\n3", {}, [1, 2, 3]),
        ("2020,2021\n5,3\n9,4", {"header": 1, "delimiter": ",", "time": "2021"}, [3, 4]),
        ("x\n3\n4\n5\n7\n9\n28", {"footer": 0}, [3, 4, 5, 7, 9, 28]),
        ("x\n3\n4\n5\n7\n9\n28", {"footer": 1}, [3, 4, 5, 7, 9]),
        ("x\n-3\n0\n5", {"positive": False}, [-3, 0, 5]),
        ("x,treated\n5,1\n9,0", {"ignore": ("treated",)}, [5, 9]),
    ],
)
def test_values(read_text, text, options, expected):
    assert read_text(text, **options).time.tolist() == expected


@pytest.mark.parametrize(
    ("name", "observed", "censored", "options"),
    [
        ("event", "1", "0", {}),
        ("EVENT", "1.0", "0.0", {}),
        ("event", "2", "1", {}),
        ("Failed?", "TRUE", "FALSE", {}),
        ("is_dead", "T", "F", {}),
        ("censored", "F", "T", {}),
        ("censored", "no", "Yes", {}),
        ("status", "f", "s", {}),
        ("anything", "Failed", "Suspended", {}),
        ("censored", "dead", "alive", {}),
        ("result", "Fail", "Pass", {"event": "result"}),
        ("status", "2", "1", {"event": "status"}),
        ("status", "0", "1", {"censored": "status"}),
    ],
)
def test_event_codings(read_text, name, observed, censored, options):
    text = f"time,{name}\n5,{observed}\n8,{censored}\n6,{observed}"
    assert read_text(text, **options).event.tolist() == [True, False, True]


@pytest.mark.parametrize(
    "text",
    [
        "5 8+ 6",
        "5, 8 *, 6\n* censored",
        "5 > 8 6",
        "x\n5\n≥8\n6",
        "5,F\n8,S\n6,F",
        "# time event\n5 1\n8 0\n6 1",
        'time event\n"1" 5 1\n"2" 8 0\n"3" 6 1',
        "age,time,event\n61,5,1\n47,8,0\n55,6,1",
        "Result,\ntime,event\nh,-\n5,1\n8,0\n6,1",
    ],
)
def test_censored_layouts(read_text, text):
    reading = read_text(text)
    assert (reading.time.tolist(), reading.event.tolist()) == ([5, 8, 6], [True, False, True])


@pytest.mark.parametrize("text", ["x\n<0.5\n2\n>3", "lower,upper\nNA,0.5\n2,2\n3,Inf"])
def test_intervals(read_text, text):
    reading = read_text(text)
    assert (reading.time.tolist(), reading.upper.tolist()) == ([0, 2, 3], [0.5, 2, inf])


@pytest.mark.parametrize("text", ["x\n\n5\n9", 'x\n5\n""\n9', "x\nlost\n5\n9"])
def test_a_value_that_may_be_missing_from_one_column_is_mentioned(read_text, text):
    assert read_text(text).cautions


def test_counts_and_entry(read_text):
    reading = read_text("entry,time,event,count\n0,5,1,4\n2,8,0,1")
    assert (reading.entry.tolist(), reading.weights.tolist()) == ([0, 2], [4, 1])


def test_groups_keep_their_order_and_their_bad_values(read_text):
    reading = read_text("site,x\nNA,5\n007,0\nNA,-1", by="site")
    assert reading.groups == ("NA", "007")
    assert (reading.time.tolist(), reading.group_index.tolist()) == ([5, 0, -1], [0, 1, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "nothing"),
        ("hours\n", "no numbers"),
        ("x\n1,234\n2,345", "line 2.*--decimal"),
        ("x\n850\n1.200", "line 3.*--decimal"),
        ("x\n0.125\n1,184\n2.500", "line 3.*--decimal"),
        ("x\n0.5\n1.5\n2,5\n3.5", "line 4.*--decimal"),
        ("12,5\n13,7", "--delimiter"),
        ("12,1\n13,0", "--delimiter"),
        ("time, h\n12,5\n13,7", "--delimiter"),
        ("Operating hours\n1 234\n2 345", "--delimiter"),
        ("1.5,1\n2.5,0\n4.5,1", "--event 2"),
        ("1.5,3.5\n2.5,0.7\n4.5,1.2", "--time"),
        ("1,5.5,1,60\n2,3.5,0,45\n3,8.5,1,50", "--time"),
        ("time,flow\n1,5.5\n2,3.5\n3,8.5", "--time"),
        ("hours,temp\n5 h,20\n9 h,31", "--time"),
        ("id,hours\n1,\n2,\n3,", "--time"),
        ("x,status\n5,1\n9,0", "--event status.*--censored status"),
        ("x,censored\n5,1\n9,0", "--censored censored"),
        ("x,event (0=failed)\n5,1\n9,0", "--censored"),
        ("x,treated\n5,yes\n9,no", "--ignore treated"),
        ("x,note\n5,\n9,still running", "'note'.*--ignore"),
        ("x,d\n5,1\n9,0", "--event d"),
        ("x,result\n5,Pass\n9,Fail", "--event result"),
        ("x,failure mode\n5,wear\n9,", "--ignore 'failure mode'"),
        ("start,stop,event\n0,5,1\n2,8,0", "--entry"),
        ("1.25,2.25,3.25,4.25\n5\n6\n7\n8", "line 1"),
        ("Nr.\n1\n2\n3", "--time"),
        ("lost,F\n5,F\n6,S", "line 1"),
        ("x\n(5)\n6\n7", "line 2"),
        ("x,mark\n5,\n9,*", "--ignore mark"),
        ("x,event\n5,\n9,", "event"),
        ("x,event\n5,1\n9,\n7,0", "line 3, column 'event'"),
        ("x,event\n5,1\n9,2\n7,0", "line 3, column 'event'"),
        ("x,event\n5*,1\n9,0", "line 2.*says observed"),
        ("x,event\n5.5,1\n9,5,0\n7.5,1", "line 3"),
        ("x event\n5.5 1\n0\n7.5 1\n8.5 1", "line 3"),
        ("1.o\n2.5\n3.5", "line 1.*1.o"),
        ("hours\nn/a\n2.5\n3.5", "line 2"),
        ("hours\nbroken\n2.5\n3.5", "line 2"),
        ("x\nabout 12\n25\n35", "line 2"),
        ("x\n#N/A\n2.5\n3.5", "line 2"),
        ("x\n2.5\nlost\n3.5\n4.5", "line 3"),
        ("x\n2.5\n3.5\nabout 4", "line 4"),
        ("x\n2.5\n1_000", "line 3"),
        ("x\n2.5\n10³", "line 3"),
        ("x\n2.5\n1e999", "line 3"),
        ("x\n2.5\n3.5 # censored\n4.5", "line 3"),
        ("name,x\nA,\nB,2.5\nC,3.5", "line 2.*empty"),
        ("name,x\nA,1.5\nB,lost\nC,3.5", "line 3"),
        ("name,x\nA,1.5\nB,2.5\n\nname,x\nC,3.5", "line 5"),
        ("name,x\nA,1.5\nSubtotal,1.5\nC,3.5", "line 3.*total"),
        ("x\n3\n4\n5\n7\n9\n28", "line 7.*--footer 1"),
        ('x,note\n1.5,"\n2.5,"\n3.5,ok', "line 2.*quotation"),
        ("lower,upper\n5,3\n1,2.5", "line 2"),
        ("<html><td>1</td></html>", "HTML"),
    ],
)
def test_refusals(read_text, text, message):
    with pytest.raises(DataError, match=message):
        read_text(text)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_CELLS"])
def test_limits(read_text, monkeypatch, limit):
    monkeypatch.setattr(sources, limit, 10)
    with pytest.raises(DataError, match="limit of 10"):
        read_text("1.5\n" * 20)


def test_lines_are_counted_across_chunks(read_text):
    with pytest.raises(DataError, match="line 150002,"):
        read_text("time,event\n" + "12.25,1\n" * 150_000 + "1.o,1\n3.5,0\n")
