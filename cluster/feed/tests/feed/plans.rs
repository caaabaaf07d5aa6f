//! Numbers as each country writes them.

use crate::{clean, refused, warned};

fn table(numbers: &[&str]) -> String {
    numbers.iter().fold("number;rn\n".into(), |file, number| file + number + ";1\n")
}

#[test]
fn trunk_prefixes_international_prefixes_and_a_code_that_is_there_give_one_number() {
    for (country, read, written) in [
        ("1", "14155550101", &["4155550101", "1 (415) 555-0101", "011 1 415 555 0101"][..]),
        ("1", "33199001201", &["011 33 1 99 00 12 01", "0033199001201"]),
        ("7", "74955550101", &["8 (495) 555-01-01", "4955550101", "74955550101"]),
        ("7", "78435550101", &["8435550101", "88435550101"]),
        ("7", "77015550101", &["7015550101", "87015550101", "77015550101"]),
        ("7", "33199001201", &["8 10 33 199001201"]),
        ("36", "36305550101", &["06 30 555 0101", "305550101", "36305550101"]),
        ("39", "393935550101", &["3935550101", "393935550101"]),
        ("49", "4915155501010", &["0151 55501010", "15155501010", "4915155501010"]),
        ("55", "5555995550101", &["55995550101", "055995550101", "5555995550101"]),
        ("55", "5511995550101", &["005511995550101", "5511995550101"]),
        ("61", "447700900001", &["0011 44 7700 900001"]),
        ("81", "447700900001", &["010 44 7700 900001"]),
        ("82", "821055550101", &["010-5555-0101"]),
        ("91", "919155550101", &["9155550101", "09155550101", "919155550101"]),
        ("375", "375295550101", &["8 029 555 01 01", "295550101"]),
        ("225", "2250755550101", &["07 55 55 01 01", "+225 (0)7 55 55 01 01"]),
    ] {
        for number in written {
            assert_eq!(
                clean(table(&[number]), &format!("--country {country}")),
                [format!("{read} rn 1")],
                "{number}"
            );
        }
    }
}

#[test]
fn a_number_that_reads_both_ways_follows_the_other_rows_or_gets_a_warning() {
    let both = "4921155501";
    assert_eq!(clean(table(&[both, "49891234567890"]), "--country 49")[0], "4921155501 rn 1");
    assert_eq!(clean(table(&[both, "8955501010"]), "--country 49")[0], "494921155501 rn 1");
    assert_eq!(
        warned(table(&["4915155501010", "8955501010"]), "--country 49", "line 2 was read as")[0],
        "4915155501010 rn 1"
    );
    warned(table(&[both]), "--country 49", "line 2 was read as +494921155501");
}

#[test]
fn lengths_that_are_wrong_in_bulk_are_refused_with_a_country_and_doubted_without() {
    refused(
        table(&["7700900001", "7700900002"]),
        "--country 33",
        "too long for +33; check --country",
    );
    warned(table(&["0700000000001"]), "--country 33", "which is too long for +33");
    refused(table(&["447700900001"]), "--country 33", "too long");
    warned(table(&["030555", "089555"]), "--country 49", "--columns prefix=");
    warned(
        table(&["3475550101", "255501010", "3475550102"]),
        "--country 39",
        "line 3 gives 39255501010, which is a good number only with a 0",
    );
    refused(table(&["65550101"]), "--country 39", "leading zeros");
    for national in
        ["7700900001", "655500001", "9155550101", "2025550101", "491570156", "13915550101"]
    {
        warned(table(&[national]), "", "give --country");
    }
    warned(
        table(&["33199001201", "3319900120", "3319900121", "33199001202"]),
        "",
        "2 of 4 rows: line 3",
    );
    assert_eq!(clean(table(&["70001", "70002"]), "--any-length"), ["70001 rn 1", "70002 rn 1"]);
    assert_eq!(clean(table(&["70001"]), "--country 33 --any-length"), ["3370001 rn 1"]);
}

#[test]
fn a_few_odd_numbers_pass_unless_they_are_the_first_or_the_last_row() {
    let numbers = Vec::from_iter((100..200).map(|last| format!("0199001{last}")));
    let with = |place, odd| {
        let mut all = Vec::from_iter(numbers.iter().map(String::as_str));
        all.insert(place, odd);
        table(&all)
    };
    assert_eq!(clean(with(50, "3999"), "--country 33").len(), 101);
    warned(with(0, "20270105"), "--country 33", "line 2 gives 3320270105");
    warned(with(100, "999999"), "--country 33", "header or trailer record");
    warned(with(50, "+330199001201"), "--country 33", "line 52 gives 330199001201, with a trunk 0");
}

#[test]
fn a_range_in_one_cell_is_a_bad_row_and_a_hyphen_within_a_number_is_not() {
    for range in ["33199001200-09", "33199001200 - 33199001209", "33199001200..9", "70001-70009"] {
        refused(table(&[range]), "--any-length", "range in one cell");
    }
    refused(table(&["0255501000-099"]), "--country 61", "range in one cell");
    refused(table(&["1.0.2.1.0.0.9.9.1.3.3"]), "", "backwards");
    assert_eq!(clean(table(&["030 555010-20"]), "--country 49"), ["493055501020 rn 1"]);
    warned(table(&["030 5550100-199", "0305550200"]), "--country 49", "line 2 may have a range");
    clean(table(&["030 5550100-19", "030 5550100-0"]), "--country 49");
    for range in ["916-919", "916/917", "9160-69"] {
        warned(format!("prefix,rn\n{range},1\n"), "--country 7", "may have a range");
    }
    clean("prefix,rn\n415-455,1\n415-255,1\n", "--country 1");
}

#[test]
fn a_header_or_trailer_record_is_noticed_where_it_fits_the_plan() {
    let line = "--columns prefix=1,rn=2";
    warned("20270105|2\n614|1\n615|2\n", line, "line 1 has \"20270105\"");
    warned("614|1\n615|2\n2|0\n", line, "line 3 has \"2\"");
    warned(
        "2027010502|2\n4155550101|1\n4155550102|2\n",
        "--country 1 --columns number=1,rn=2",
        "line 1 has",
    );
    clean("614|1\n615|2\n7|3\n", line);
}

#[test]
fn a_block_that_a_slip_made_vast_gets_a_warning() {
    warned(
        "start,end,rn\n33199001200,34199001299,1\n",
        "",
        "line 2 gives 33199001200..34199001299, a block",
    );
    warned("start,end,rn\n33199001200,33799001299,1\n", "", "too large");
    clean("start,end,rn\n33600000000,33799999999,1\n", "");
}

#[test]
fn zeros_that_a_joined_column_lost_refuse_the_file() {
    let line = "--country 1 --columns number=1+2,rn=3";
    let lost: String = (990..1100).map(|last| format!("415555,{last},1\n")).collect();
    refused(
        "11;99555;101;1\n11;99555;1010;1\n",
        "--country 55 --columns number=1+2+3,rn=4",
        "line 1 gives 551199555101",
    );
    clean("30;5550101;1\n30;55501010;1\n", "--country 49 --columns number=1+2,rn=3");
    refused(lost, line, "no value of the joined column begins with 0");
    refused("415555,0,999,1\n", "--country 1 --columns start=1+2,end=1+3,rn=4", "leading zeros");
}

#[test]
fn a_national_routing_number_gets_a_warning_or_its_code_once() {
    warned("dn,rn\n33199001201,0199001200\n", "", "--rn-prefix 33");
    for (country, number, rn, global) in [
        ("49", "015155501010", "0305550101", "49305550101"),
        ("7", "9165550101", "89165550190", "79165550190"),
    ] {
        let file = |rn| format!("dn,rn\n{number},{rn}\n");
        let country = format!("--country {country}");
        warned(file(rn), &country, "is national");
        for written in [rn, global] {
            let rows = clean(
                file(written),
                &format!("{country} {}", country.replace("country", "rn-prefix")),
            );
            assert!(rows[0].ends_with(&format!("rn {global}")), "{rows:?}");
        }
    }
    clean("dn,rn\n+14155550101,+4930555010\n", "");
    for rn in ["0199001200", "199001200", "33199001200", "+33199001200"] {
        assert_eq!(
            clean(format!("dn,rn\n33199001201,{rn}\n"), "--rn-prefix 33"),
            ["33199001201 rn 33199001200"]
        );
    }
    assert_eq!(
        clean("dn,operator\n33199001201,North\n", "--rn-prefix D0 --operators"),
        ["33199001201 rn d011"]
    );
    refused("dn,rn\n33199001201,12345678901234\n", "--rn-prefix 33", "1 to 15 hex digits");
}
