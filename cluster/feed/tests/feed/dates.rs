//! Rows that begin and end: what is current, what is scheduled, and what must be asked.

use enumd_config::Time;
use enumd_feed::Report;
use enumd_numbers::{Step, Timed};

use crate::{database, refused, warned};

const NOW: &str = "--now 2027-03-10T12:00:00Z";

fn checked_report(file: &str, line: &str) -> Report {
    crate::checked(file, &format!("{NOW} {line}")).1
}

/// The current rows, and then the scheduled changes, of a file that must get no warning.
#[track_caller]
fn rows_and_schedule(file: &str, line: &str) -> Vec<String> {
    let report = checked_report(file, line);
    assert_eq!(report.warnings, []);
    let now = database(file, &format!("{NOW} {line}"));
    let later = report.timed.iter().map(|Timed { at_ms, target, step }| {
        let what = match step {
            Step::Set(record) => record.to_string(),
            Step::Delete => "deleted".into(),
            Step::Expire(record) => format!("{record} ends"),
        };
        format!("{} {target} {what}", Time::from_ms(*at_ms))
    });
    now.iter().map(|row| format!("{} {}", row.target, row.record)).chain(later).collect()
}

#[test]
fn the_current_row_applies_in_whatever_order_the_rows_come() {
    let mut rows = [
        "4930123401,1,2019-01-01,2020-12-31",
        "4930123401,2,2021-01-01,",
        "4930123401,3,2024-06-01,",
        "4930123401,4,2027-04-01,2027-04-30",
        "4930123402,5,2020-01-01,2026-12-31",
    ];
    for _ in 0..2 {
        for _ in 0..rows.len() {
            rows.rotate_left(1);
            assert_eq!(
                rows_and_schedule(
                    &format!("number,rn,valid_from,valid_to\n{}\n", rows.join("\n")),
                    "--timezone Europe/Berlin"
                ),
                [
                    "4930123401 rn 3",
                    "2027-03-31T22:00:00Z 4930123401 rn 4",
                    "2027-04-30T22:00:00Z 4930123401 rn 3"
                ]
            );
        }
        rows.reverse();
    }
    assert!(
        checked_report(&format!("number,rn,valid_from,valid_to\n{}\n", rows[4]), "").notes[0]
            .contains("1 row had expired")
    );
}

#[test]
fn a_last_second_leaves_no_gap_before_the_next_row() {
    let file = "number,rn,effective,until\n4930123401,1,,2027-05-31 23:59:59\n4930123401,2,2027-06-01 00:00:00,\n";
    assert_eq!(
        rows_and_schedule(file, "--timezone UTC"),
        ["4930123401 rn 1", "2027-06-01T00:00:00Z 4930123401 rn 2"]
    );
    for exact in ["2027-05-31T10:20:59Z", "2027-05-31T10:59:59.250Z"] {
        let file = format!("number,rn,until\n4930123401,1,{exact}\n");
        assert_eq!(rows_and_schedule(&file, "")[1], format!("{exact} 4930123401 rn 1 ends"));
    }
}

#[test]
fn a_row_with_an_end_expires_and_one_with_a_mark_for_no_end_does_not() {
    let with = |until| format!("number,rn,End Date\n4930123401,1,{until}\n");
    assert_eq!(
        rows_and_schedule(&with("2027-06-01T02:00+02:00"), ""),
        ["4930123401 rn 1", "2027-06-01T00:00:00Z 4930123401 rn 1 ends"]
    );
    for mark in [
        "",
        "NULL",
        "\\N",
        "0000-00-00 00:00:00",
        "9999-12-31 23:59:59",
        "31/12/2099",
        "99991231",
        "infinity",
    ] {
        assert_eq!(rows_and_schedule(&with(mark), ""), ["4930123401 rn 1"], "{mark}");
    }
}

#[test]
fn a_deletion_has_its_time_too() {
    let file = "number,rn,action,Port Date,Expiry\n4930123401,1,add,2026-01-01,\n4930123401,,delete,,\n\
                4930123402,,delete,,\n4930123402,2,add,2026-01-01,\n4930123403,,delete,2027-04-01,\n\
                4930123404,4,delete,2020-01-01,2027-04-02 06:00\n";
    assert_eq!(
        rows_and_schedule(file, "--timezone UTC"),
        [
            "4930123402 rn 2",
            "2027-04-01T00:00:00Z 4930123403 deleted",
            "2027-04-02T06:00:00Z 4930123404 deleted"
        ]
    );
}

#[test]
fn a_block_that_ends_gives_its_numbers_back_to_the_one_round_it() {
    let file = "start,end,rn,effective,until\n4930123420,4930123429,2,2025-01-01,2027-03-31\n\
                4930123400,4930123499,1,2020-01-01,2027-12-31\n";
    assert_eq!(
        rows_and_schedule(file, "--timezone UTC"),
        [
            "4930123400..4930123419 rn 1",
            "4930123420..4930123429 rn 2",
            "4930123430..4930123499 rn 1",
            "2027-04-01T00:00:00Z 4930123420..4930123429 rn 1",
            "2028-01-01T00:00:00Z 4930123400..4930123499 rn 1 ends",
        ]
    );
    let file =
        "start,end,rn,effective\n4930123420,4930123429,2,\n4930123400,4930123499,1,2027-04-01\n";
    assert_eq!(
        rows_and_schedule(file, "--timezone UTC")[1..],
        ["2027-04-01T00:00:00Z 4930123400..4930123499 rn 1"]
    );
    assert_eq!(rows_and_schedule(file, "--timezone UTC --narrowest-wins").len(), 3);
}

#[test]
fn the_zone_is_asked_for_only_where_it_would_change_the_result() {
    let with = |date| format!("TN,LRN,Due Date\n12025550101,12025550190,{date}\n");
    for date in ["2027-03-11", "2027-03-10 11:00", "20270310003000"] {
        refused(with(date), NOW, "--timezone");
    }
    for date in ["2027-03-09 23:59", "2027-03-10", "2027-03-10T11:59Z", "01/05/2019"] {
        assert_eq!(rows_and_schedule(&with(date), ""), ["12025550101 rn 12025550190"], "{date}");
    }
    assert!(
        rows_and_schedule(&with("2027-03-10 08:00"), "--timezone America/New_York")[0]
            .starts_with("2027-03-10T13:00:00Z")
    );
    assert!(
        rows_and_schedule(&with("2027-03-15 08:00"), "--timezone America/New_York")[0]
            .starts_with("2027-03-15T12:00:00Z")
    );
    refused(
        with("2027-03-14 02:30"),
        &format!("{NOW} --timezone America/New_York"),
        "the clocks skip",
    );
    refused(with("2027-11-07 01:30"), &format!("{NOW} --timezone America/New_York"), "comes twice");
    assert_eq!(
        rows_and_schedule(&with("2026-11-01 01:30"), "--timezone America/New_York").len(),
        1
    );
}

#[test]
fn the_order_of_day_and_month_is_asked_for_only_where_the_file_leaves_it_open_and_it_matters() {
    let with = |dates: &[&str]| {
        let rows = dates.iter().zip(1..).map(|(date, rn)| format!("4930123401,{rn},{date}\n"));
        format!("number,rn,effective\n{}", String::from_iter(rows))
    };
    let line = format!("{NOW} --timezone UTC");
    refused(with(&["01/05/2028"]), &line, "--date-format");
    refused(with(&["02/04/2027"]), &line, "--date-format");
    refused(with(&["01/05/2020", "02/03/2020"]), &line, "--date-format");
    refused(with(&["01/05/2028", "13/01/2020", "01/13/2020"]), &line, "--date-format");
    refused(with(&["01/05/2028"]), NOW, "and the zone with --timezone");
    assert_eq!(rows_and_schedule(&with(&["01/05/2021", "02/03/2020"]), ""), ["4930123401 rn 1"]);
    for (dates, flag, meant) in [
        (&["01/05/2028", "13/01/2020"][..], "", "2028-05-01"),
        (&["01/05/2028", "01/13/2020"], "", "2028-01-05"),
        (&["01.05.2028"], "", "2028-05-01"),
        (&["05/05/2028"], "", "2028-05-05"),
        (&["01/05/2028"], "--date-format mdy", "2028-01-05"),
        (&["01/05/2028"], "--date-format %d/%m/%Y", "2028-05-01"),
    ] {
        let timeline = rows_and_schedule(&with(dates), &format!("--timezone UTC {flag}"));
        assert!(timeline.last().unwrap().starts_with(meant), "{dates:?} {flag}: {timeline:?}");
    }
}

#[test]
fn a_date_and_its_time_may_have_two_columns_or_be_in_xml() {
    let meant = ["2027-04-01T02:30:00Z 4930123401 rn 1"];
    assert_eq!(
        rows_and_schedule(
            "number;rn;Port Date;Port Time\n4930123401;1;2027-04-01;02:30\n",
            "--timezone UTC"
        ),
        meant
    );
    assert_eq!(
        rows_and_schedule(
            "4930123401|1|20270401|0230\n",
            "--columns number=1,rn=2,effective=3+4 --timezone UTC"
        ),
        meant
    );
    let xml = "<Ports><ActionDate>20270401023000</ActionDate><Port><TN>4930123401</TN><RN>1</RN></Port></Ports>";
    assert_eq!(rows_and_schedule(xml, "--record Port --timezone UTC"), meant);
}

#[test]
fn what_is_no_date_is_never_silently_taken_for_now() {
    let with = |date| format!("number,rn,Due Date\n4930123401,1,{date}\n");
    refused(with("31/02/2028"), NOW, "cannot be read as a date");
    refused(with("TBD"), &format!("{NOW} --columns effective=3"), "cannot be read as a date");
    warned(with("TBD"), NOW, "\"TBD\" on line 2, in column 3 (Due Date), is no date");
    warned(
        "number,rn,effective,until\n4930123401,1,2028-02-01,2028-01-01\n",
        &format!("{NOW} --timezone UTC"),
        "ends before it begins",
    );
    warned("number,rn,Fecha\n4930123401,1,5 Jan 2028\n", NOW, "--columns effective=COLUMN");
}

#[test]
fn with_no_clock_the_dates_are_passed_over() {
    assert_eq!(
        crate::clean("number,rn,Due Date\n4930123401,1,2099-01-01\n", ""),
        ["4930123401 rn 1"]
    );
}

#[test]
fn the_days_that_databases_write_for_no_end_are_none() {
    for until in ["0001-01-01", "1900-01-01", "1970-01-01 00:00:00", "31/12/99", "9999-12-31"] {
        let file = format!("number,rn,effective,until\n4930123401,1,2020-01-01,{until}\n");
        assert_eq!(rows_and_schedule(&file, ""), ["4930123401 rn 1"], "{until}");
    }
}

#[test]
fn an_abbreviation_must_be_one_of_the_given_zone() {
    let file = |cell| format!("number,rn,effective\n4930123401,1,2027-07-05 10:00 {cell}\n");
    for (cell, zone) in [("CEST", "Europe/Berlin"), ("CET", "Europe/Berlin"), ("SAST", "+02:00")] {
        let read = rows_and_schedule(&file(cell), &format!("--timezone {zone}"));
        assert_eq!(read, ["2027-07-05T08:00:00Z 4930123401 rn 1"]);
    }
    refused(file("PST"), &format!("{NOW} --timezone UTC"), "is not in the zone that --timezone");
}

#[test]
fn a_date_that_may_have_its_year_first_gets_a_warning() {
    let file = "number,rn,effective\n4930123401,1,27-04-05\n";
    warned(file, NOW, "--date-format ymd");
    assert_eq!(rows_and_schedule(file, "--date-format dmy"), ["4930123401 rn 1"]);
    assert_eq!(rows_and_schedule(&file.replace('-', "/"), ""), ["4930123401 rn 1"]);
}

#[test]
fn a_file_whose_rows_have_all_expired_gets_a_warning() {
    warned("number,rn,end date\n4930123401,1,2021-05-01\n", NOW, "every row has expired");
}
