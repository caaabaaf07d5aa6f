use std::io::Read;

use enumd_feed::{
    Actions, Columns, Condition, Country, Error, LeadingDigits, Operators, Options, Separator,
};

use crate::{TWO, TWO_AS_CSV, assert_refused, flags, read, refused, rows, warned};

#[test]
fn separators_line_ends_and_encodings_are_found() {
    for separator in [",", ";", "\t", "|", " ; "] {
        for end in ["\n", "\r\n", "\r"] {
            let text = TWO_AS_CSV.replace(',', separator).replace('\n', end);
            for text in [text.clone(), format!("\u{feff}{text}"), text.trim_end().into()] {
                let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for file in [little, big, text.into_bytes()] {
                    assert_eq!(rows(file, ""), TWO);
                }
            }
        }
    }
}

#[test]
fn what_surrounds_the_rows_is_passed_over() {
    let files: [&[u8]; 8] = [
        b"Ports \x96 K\xf6ln\n\nTN;Routing_Number\n+1 202 555 0101;010000\n;\n \n001 202 555-0102;d2502\n\x1a",
        b"sep=;\nNumber;2\nStart;2026-01-05\nLRN;DN\n010000;12025550101\n# Tuesday\nd2502;12025550102\n",
        b"dn,rn\n12025550101,010000\n\xef\xbb\xbfDN,RN\n12025550102,d2502\n",
        b"date,dn,date,rn,rn\nx,12025550101,y,010000,010000\nx,12025550102,y,d2502,\n",
        b"dn,note,rn\n12025550101,\"5 inch,010000\n12025550102,3 inch\",d2502\n",
        b"dn,note,rn\n12025550101,\"A \"B\" C\",010000\n12025550102,\"x, \"\"y\"\"\",\"d2502\"\n",
        b"note,dn,rn\n\"one\r\ntwo, three\nfour\",12025550101,010000\nlater,,\n# 7,12025550102,d2502,\n",
        b"dn,operator,rn,note\n12025550101,Alpha,010000,\"one\ntwo\"\n12025550102,Beta,d2502\n",
    ];
    for file in files {
        assert_eq!(rows(file, ""), TWO);
    }
}

#[test]
fn every_field_is_read() {
    let file = "dn,bdn,edn,rn,sp,lsblset,action\n\
                12025550101,,,,77,65535,Add\n\
                ,12025550110,12025550119,12,,0,SET\n\
                ,12025550120,12025550120,,,,\n\
                12025550102,,,n/a,,,delete\n";
    assert_eq!(
        rows(file, ""),
        [
            "12025550101 sp 77 set 65535",
            "12025550110..12025550119 rn 12 set 0",
            "12025550120..12025550120 none",
            "12025550102 deleted"
        ]
    );
}

#[test]
fn columns_are_named_by_header_or_position_and_can_be_joined() {
    let body = "202;5550101;a, b, c, d, e;010000\n202;5550102;;d2502\n";
    let headed = format!("Ports of 2026-01-05\nArea;Line;Start;Net\n{body}");
    for (file, columns) in [
        (body, "number=1+2,rn=4"),
        (&headed, "number=1+2,rn=4"),
        (&headed, "NUMBER = area + line, rn=Net"),
        (&headed, "number=Area+2,rn=4"),
    ] {
        assert_eq!(rows(file, &format!("--columns {columns} --country 1")), TWO);
    }
    let deleting = "Phone,Net,Action\n12025550101,,delete\n";
    assert_eq!(rows(deleting, "--columns number=1,rn=2"), ["12025550101 deleted"]);
}

#[test]
fn a_bad_first_row_is_not_taken_for_a_title() {
    for first in ["1.2E+10", "02025550101", "1202555010x"] {
        refused(
            format!("{first},1\n12025550102,2\n"),
            "--columns number=1,rn=2",
            "line 1, column 1",
        );
    }
    refused("12025550101,1\nnumber,rn\n12025550102,2\n", "", "before the header");
}

#[test]
fn operators_and_headers_match_across_encodings() {
    let map = "operator;rn;sp\nТелеком;010000;\nRe\u{301}seau;;9\nIdle;;\n";
    let operators = Some(Operators::read(map.as_bytes()).unwrap());
    let russian = Options {
        operators: operators.clone(),
        ..flags("--columns number=Номер,operator=Имя")
    };
    let file =
        encoding_rs::WINDOWS_1251.encode("Номер;Имя\n12025550101;ТЕЛЕКОМ\n12025550102;Idle\n").0;
    assert_eq!(read(file, &russian).unwrap().0, ["12025550101 rn 010000", "12025550102 none"]);
    let french = Options { operators, ..flags("--columns number=Numéro") };
    assert_eq!(
        read(b"Num\xe9ro;Operator\n12025550101;R\xe9seau\n", &french).unwrap().0,
        ["12025550101 sp 9"]
    );
    assert_refused(
        "Numéro,operator\n12025550101,Other\n",
        &french,
        "\"Other\": this operator is not in",
    );
    assert_refused("Numéro,operator,rn\n12025550101,Телеком,5\n", &french, "one entity at most");
}

#[test]
fn a_bad_operators_file_says_why() {
    for (file, words) in [
        ("operator,rn\nA,1\nA,2\n", "line 3"),
        ("operator,rn\nA,xyz\n", "\"xyz\""),
        ("operator,prefix\nA,1\n", "rn or sp"),
        ("A,1\n", "operator,rn"),
    ] {
        assert!(
            Operators::read(file.as_bytes()).unwrap_err().to_string().contains(words),
            "{file}"
        );
    }
}

#[test]
fn a_bad_row_gives_its_line_column_value_and_remedy() {
    for (row, words) in [
        ("1.20256E+10,,,1", "line 3, column 1 (dn), \"1.20256E+10\": a spreadsheet turned"),
        ("12025550101,,,1.2E+10", "column 4 (rn), \"1.2E+10\": a spreadsheet turned"),
        ("02025550101,,,1", "--country"),
        ("1202,,,1", "this one has 4"),
        ("#N/A,,,1", "\"#N/A\""),
        ("\x1b[2J,,,1", "\"\\u{1b}[2J\""),
        (",,,1", "there is no number"),
        (",12025550101,,1", "column 3 (end)"),
        (",12025550102,12025550101,1", "cannot end before it starts"),
        (",12025550102,120255501020,1", "one length"),
        ("12025550101,12025550101,12025550102,1", "both a number and a block"),
        ("12025550101,,,1,2", "one entity at most"),
        ("12025550101,,,1,,65536", "0 to 65535"),
        ("12025550101,,,1,,,move", "add, set or delete"),
        ("12025550101,,,1,,,,extra", "8 columns and the header 7"),
        ("12025550101 1234", "ends before this column"),
    ] {
        refused(format!("dn,start,end,rn,sp,lsblset,action\r\n\r\n{row}\r\n"), "", words);
    }
    refused("dn,rn,rn\n12025550101,1,2\n", "", "another column");
    refused("id,dn,rn\nconnection lost\n", "", "line 2");
}

#[test]
fn a_refusal_shows_twenty_rows_and_skipping_lists_them_all() {
    let file = format!("{TWO_AS_CSV}{}12025550103,3\n", "oops,1\n".repeat(25));
    let Err(Error::BadRows(bad)) = read(&file, &Options::default()) else { panic!("not refused") };
    assert_eq!((bad.count, bad.first.len(), bad.first[0].line), (25, 20, 4));
    assert!(bad.to_string().ends_with("and 5 more"));
    let (rows, report) = read(&file, &flags("--skip-bad")).unwrap();
    assert_eq!(rows, [TWO[0], TWO[1], "12025550103 rn 3"]);
    assert_eq!(report.to_string().matches("\"oops\"").count(), 25);
    refused("dn,rn\n02025550101,1\n", "--skip-bad", "--country");
}

#[test]
fn a_file_is_held_to_its_count_also_when_bad_rows_are_skipped() {
    let counted = "--columns count=Rows --skip-bad";
    let file = "dn,rn,Rows\n12025550101,010000,2\n12025550102,d2502,\n";
    assert_eq!(rows(file, counted), TWO);
    for cut in [0, 1, 2].map(|lines| file.split_inclusive('\n').take(lines).collect::<String>()) {
        assert!(matches!(read(cut, &flags(counted)), Err(Error::Incomplete(_) | Error::Empty)));
    }
    refused(&file[..file.len() - 4], counted, "incomplete");
    refused(format!("{file}12025550103,3,\n"), counted, "has 2 rows, and has 3");
}

#[test]
fn columns_that_make_no_feed_are_refused_with_the_flag_to_use() {
    for (file, line, words) in [
        ("12025550101,1\n", "", "--columns number=1,rn=2"),
        (
            "Title\nPhone,Net\n12025550101,1\n",
            "--columns number=Fone,rn=Net",
            "\"Fone\", and line 2 has \"Phone\", \"Net\"",
        ),
        ("12025550101,b\n", "--columns number=2", "correct the positions"),
        ("start,rn\n12025550101,1\n", "", "both a start and an end"),
        ("dn,operator\n12025550101,A\n", "", "--operators"),
        (" \n", "", "empty"),
    ] {
        refused(file, line, words);
    }
}

#[test]
fn a_column_that_may_be_the_entity_is_pointed_out() {
    assert_eq!(warned("dn,prefix\n12025550101,1\n", "", "\"prefix\""), ["12025550101 none"]);
    assert_eq!(read(TWO_AS_CSV, &Options::default()).unwrap().1.to_string(), "");
}

#[test]
fn bad_flags_are_refused() {
    for text in ["", "number", "number=", "number=1+", "phone=1", "rn=1,rn=2", "number=0"] {
        assert!(text.parse::<Columns>().is_err(), "{text}");
    }
    for text in ["", "0", "044", "1234", "fr"] {
        assert!(text.parse::<Country>().is_err(), "{text}");
    }
    assert!(["", "a", "a=go", "a=set,A=skip"].iter().all(|text| text.parse::<Actions>().is_err()));
    assert!(["", "Status", "=x", "0=x"].iter().all(|text| text.parse::<Condition>().is_err()));
    assert!(["", "||", "7", "\""].iter().all(|text| text.parse::<Separator>().is_err()));
    assert!(["", "x", "123456789012345"].iter().all(|text| text.parse::<LeadingDigits>().is_err()));
    assert_eq!("+44".parse::<Country>().unwrap(), "44".parse().unwrap());
}

#[test]
fn an_endless_line_is_refused() {
    let endless = TWO_AS_CSV.as_bytes().chain(std::io::repeat(b'1'));
    let error = enumd_feed::read(endless, &Options::default(), |_| Ok(())).unwrap_err();
    assert!(matches!(error, Error::LongLine { line: 4, .. }));
}

#[test]
fn a_first_row_that_lost_its_number_is_pointed_out() {
    let (rows, report) =
        read("#N/A,010000\n12025550102,d2502\n", &flags("--columns number=1,rn=2")).unwrap();
    assert_eq!(rows, [TWO[1]]);
    assert!(report.to_string().contains("line 1, \"#N/A,010000\", was taken for a title"));
}

#[test]
fn a_header_alone_is_a_feed_of_no_rows() {
    for line in ["", "--columns number=1,rn=2"] {
        assert_eq!(rows("number;rn\n\n", line), [""; 0]);
    }
}
