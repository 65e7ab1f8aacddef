"""Layouts and agency downloads. The values are made up; only the forms are the agencies'."""

from datetime import date, timedelta

import numpy as np
import pytest

from sddp_hmm.common.tables import RecordOptions, read_record

MONTHS = [(1990 + step // 12, step % 12 + 1) for step in range(9, 33)]  # October 1990 to September 1992
LABELS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
WATER_HEADER = ",".join(LABELS[9:] + LABELS[:9])
DAYS = [date(2020, 1, 1) + timedelta(day) for day in range(60)]
DAILY_MEANS = [16, 15]  # each day's value is its day of the month


def monthly(header, row):
    return header + "\n" + "".join(row(year, month, step) + "\n" for step, (year, month) in enumerate(MONTHS))


def daily(header, row):
    return header + "\n" + "".join(row.format(day=day, value=day.day) + "\n" for day in DAYS)


def run(first, stop):
    return ",".join(map(str, range(first, stop)))


ONE_GAUGE = {
    "year and month": monthly("Year,Month,a", "{},{},{}".format),
    "month and year": monthly("a,mo,yr", "{2},{1},{0}".format),
    "year written once": monthly("year,month,a", lambda y, m, v: f"{y if m == 1 or v == 0 else ''},{m},{v}"),
    "water year and month": monthly("water_year,month,a", lambda y, m, v: f"{y + (m > 9)},{m},{v}"),
    "water year called year": monthly("year,month,a", lambda y, m, v: f"{y + (m > 9)},{LABELS[m - 1]},{v}"),
    "water month": monthly("water_year,water_month,a", lambda y, m, v: f"{y + (m > 9)},{v % 12 + 1},{v}"),
    "annual rows": monthly("year,month,a", lambda y, m, v: f"{y},{m},{v}" + f"\n{y},Annual,99" * (m == 12)),
    "both years": monthly("WY,year,month,a", lambda y, m, v: f"{y + (m > 9)},{y},{m},{v}"),
    "year by month": f"YEAR,{','.join(LABELS)},Annual\n1990{',' * 10}0,1,2,\n1991,{run(3, 15)},9\n"
    f"1992,{run(15, 24)},,,,\nMean of,{run(0, 13)}\n",
    "year by month number": f"year,{run(1, 13)}\n1990{',' * 10}0,1,2\n1991,{run(3, 15)}\n1992,{run(15, 24)},,,\n",
    "water year by month": f"Water year,{WATER_HEADER}\n1991,{run(0, 12)}\n1992,{run(12, 24)}\n",
    "two-year labels": f"Year,{WATER_HEADER}\n1990/91,{run(0, 12)}\n1991-1992,{run(12, 24)}\n",
    "month by water year": "Month,1991,1992\n" + "".join(f"{LABELS[(v + 9) % 12]},{v},{v + 12}\n" for v in range(12)),
    "usgs monthly": monthly(
        "# made up\nagency_cd\tsite_no\tparameter_cd\tts_id\tyear_nu\tmonth_nu\tmean_va\n5s\t15s\t5s\t3n\t4s\t2s\t12n",
        "USGS\t01234567\t00060\t55\t{}\t{}\t{}".format,
    ),
}


@pytest.mark.parametrize("form", ONE_GAUGE)
def test_monthly_layouts(read, form):
    reading = read(ONE_GAUGE[form])
    assert reading.record.values.tolist() == [[step] for step in range(24)]
    assert (reading.record.dates[0], reading.warnings) == ("1990-10", ())


def test_a_water_year_that_opens_in_another_month_is_warned_of(read):
    content = f"year,{','.join(LABELS[4:] + LABELS[:4])}\n1991,{run(0, 12)}\n"
    assert read(content).record.dates[0] == "1990-05"
    assert "inflows.year_label" in read(content).warnings[0]
    assert read(content, year_label="start").record.dates[0] == "1991-05"


def test_months_1_to_12_in_a_water_year_are_ambiguous(refusal):
    assert "water_month" in refusal(monthly("WY,month,a", lambda y, m, v: f"{1991 + v // 12},{v % 12 + 1},{v}"))


def test_a_lone_grid_answers_to_any_name(read):
    assert read(ONE_GAUGE["year by month"], ["Bakel"]).record.values[5, 0] == 5


@pytest.mark.parametrize("gauge", ["station", "Where"])
def test_long_form(read, gauge):
    content = monthly(f"{gauge},date,flow,stage", lambda y, m, v: f"North,{y}-{m},{v},1\nSouth,{y}-{m},{-2 * v},2")
    assert read(content, ["south", "North"]).record.values[3].tolist() == [-6, 3]
    assert read(content).record.names == ("North", "South")
    assert read(content, ["South"], value_column="stage").record.values[3, 0] == 2


def test_long_form_with_unclear_values_needs_the_key(read, refusal):
    content = monthly("site,date,raw,fixed", lambda y, m, v: f"1,{y}-{m},{v},7\n2,{y}-{m},{v},8")
    assert "inflows.value_column" in refusal(content, ["2"])
    assert read(content, ["2"], value_column="fixed").record.values[0, 0] == 8


def test_long_year_by_month(read):
    content = f"Station,Year,{','.join(LABELS)}\nA,1991,{run(0, 12)}\nB,1991,{run(20, 32)}\nA,1992,{run(12, 24)}\n"
    assert read(content, ["B", "A"]).record.values[11].tolist() == [31, 11]


def test_a_column_called_gauge_may_hold_flows(read):
    assert read(monthly("month,Gauge,River", lambda y, m, v: f"{y}-{m},{v % 3},{v % 2}")).record.names == (
        "Gauge",
        "River",
    )


def test_a_file_per_gauge(read, write):
    north = write(monthly("date,flow", lambda y, m, v: f"{y}-{m},{v + 100}"), "North.csv")
    files = [north, write(ONE_GAUGE["year by month"], "South.csv")]
    assert read(files, ["south", "north"]).record.values[1].tolist() == [1, 101]
    assert read(files).record.names == ("North", "South")


def test_a_file_per_span_of_years(read, refusal, write):
    early = write("month,a (cfs)\n1971-01,1\n1971-02,2\n", "early.csv")
    late = write("month,a (cfs)\n1971-03,3\n1971-04,4\n", "late.csv")
    assert read([late, early], ["a"]).record.values[:, 0].tolist() == [1, 2, 3, 4]
    assert "disagree" in refusal([early, write("month,a (m3/s)\n1971-03,3\n", "metric.csv")], ["a"])
    assert "line 3 of early.csv" in refusal([early, write("month,a\n1971-02,3\n", "other.csv")], ["a"])


def rdb(site):
    header = f"# site {site}\nagency_cd\tsite_no\tdatetime\t7_00065_00003\t8_00060_00003\t8_00060_00003_cd"
    return daily(header + "\n5s\t15s\t20d\t14n\t14n\t10s", f"USGS\t{site}\t{{day}}\t3.2\t{{value}}\tA:e")


CDEC = "STATION_ID,DURATION,SENSOR_NUMBER,SENSOR_TYPE,DATE TIME,OBS DATE,VALUE,DATA_FLAG,UNITS"
AGENCIES = {
    "usgs": (rdb("01234567"), "1234567", "ft3/s"),
    "grdc": (
        daily(
            "# Title:  GRDC STATION DATA FILE\n# GRDC-No.:     1234567\n# Unit of measure:      m³/s\n# DATA\n"
            "YYYY-MM-DD;hh:mm; Value\n2019-12-31;--:--;   -999.000",
            "{day};--:--;{value:11.3f}",
        ).encode("cp1252"),
        "1234567",
        "m3/s",
    ),
    "canada": (
        daily(
            "Daily Discharge (m3/s) (PARAM = 1) and Daily Water Level (m) (PARAM = 2)\n ID,PARAM,Date,Flow,SYM",
            "05AA001,1,{day:%Y/%m/%d},{value},B\n05AA001,2,{day:%Y/%m/%d},0.5,",
        )
        + '\n\nDISCLAIMER\n"Made up, and not for use, in 2020"\nNo warranty, of any kind, is given, at all, ever\n',
        "05aa001",
        "m3/s",
    ),
    "cdec": (daily(CDEC, "ABC,D,76,INFLOW,{day:%Y%m%d} 0000,{day:%Y%m%d} 0000,{value}, ,CFS"), "ABC", "ft3/s"),
    "hydroportail": (
        daily(
            '"Date (TU)","Valeur (en l/s)","Statut","Qualification","Méthode","Continuité"',
            '"{day}T00:00:00.000Z","{value}","16","20","8","0"',
        ),
        "Valeur",
        "l/s",
    ),
    "year, month and day": (daily("year month day Q[m3/s]", "{day.year} {day.month} {day.day} {value}"), "Q", "m3/s"),
}


@pytest.mark.parametrize("agency", AGENCIES)
def test_agency_downloads(read, agency):
    content, name, unit = AGENCIES[agency]
    reading = read(content, [name])
    assert (reading.record.dates, reading.record.values[:, 0].tolist()) == (["2020-01", "2020-02"], DAILY_MEANS)
    assert (reading.units, reading.warnings) == ({name: unit}, ())
    assert read(content).record.values.tolist() == reading.record.values.tolist()
    assert read(content, ["flows"]).record.values.tolist() == reading.record.values.tolist()  # the file's name


def test_a_usgs_file_of_several_sites(read):
    record = read(rdb("01234567") + rdb("07654321").replace("\tA:e", "0\tA")).record
    assert (record.names, record.values[0].tolist()) == (("01234567", "07654321"), [16, 160])


def test_mixed_sensors_need_a_choice(read, refusal):
    row = "ABC,D,76,INFLOW,{day:%Y%m%d} 0000,,{value},,CFS\nABC,D,15,STORAGE,{day:%Y%m%d} 0000,,---,,AF"
    assert "inflows.where" in refusal(daily(CDEC, row), ["ABC"])
    assert read(daily(CDEC, row), ["ABC"], where={"sensor number": 76}).record.values[:, 0].tolist() == DAILY_MEANS


@pytest.mark.parametrize(
    ("label", "unit"),
    [
        ("Q (m³/s)", "m3/s"),
        ("q_cfs", "ft3/s"),
        ("Q [ac-ft/month]", "acre-ft"),
        ("Q (Mm3)", "hm3"),
        ("Q (1000 m3)", "1000 m3"),
        ("Q (1000 acre-ft)", "1000 acre-ft"),
        ("Gauge M", None),
        ("Olaf", None),
    ],
)
def test_declared_units(read, label, unit):
    assert read(f"month,{label}\n1971-01,1\n").units.get(label) == unit


def test_the_colorado_workbook_as_published(public_data):
    path = public_data / "colorado" / "NaturalFlows1906-2020_20221215.xlsx"
    local = read_record(path, options=RecordOptions(sheet="InterveningNaturalFlow"))
    assert (local.record.values.shape, local.record.dates[0], local.warnings) == ((1383, 29), "1905-10", ())
    assert set(local.units.values()) == {"acre-ft"}
    assert local.record.between(1906, 2020).values[:, :20].sum() / 115e6 == pytest.approx(14.73, abs=0.005)
    names = ["9380000", "Colorado R at Lees Ferry, AZ"]
    total = read_record(path, names, options=RecordOptions(sheet="TotalNaturalFlow")).record.values
    assert total[:, 0].tolist() == total[:, 1].tolist()
    assert total.sum() / 2 == pytest.approx(local.record.values[:, :20].sum(), rel=1e-4)


def test_real_usgs_downloads_agree_with_pandas(public_data):
    import pandas as pd

    for name in ("usgs_daily_verde.txt", "usgs_daily_short.rdb"):
        path = public_data / "formats" / name
        rows = pd.read_csv(path, sep="\t", comment="#").iloc[1:]
        months = pd.Series(rows.iloc[:, 3].astype(float).to_numpy(), pd.to_datetime(rows["datetime"])).resample("MS")
        whole = months.mean()[months.count() == months.count().index.days_in_month]
        record = read_record(path).record
        assert record.dates == list(whole.index.strftime("%Y-%m"))
        np.testing.assert_allclose(record.values[:, 0], whole)
    grid = read_record(public_data / "formats" / "usgs_year_by_month.csv").record
    assert (grid.dates[0], grid.dates[-1], grid.values[0, 0], grid.values[-1, 0]) == ("1916-07", "2015-09", 3758, 665.3)
