use std::io::{self, Cursor, Read, Write};

use enumd_config::Code;
use enumd_feed::{Error, Options};
use flate2::Compression;
use flate2::write::GzEncoder;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use crate::{TWO, TWO_AS_CSV, flags, read, refused, rows};

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut packer = GzEncoder::new(Vec::new(), Compression::default());
    packer.write_all(bytes.as_ref()).unwrap();
    packer.finish().unwrap()
}

fn zip(files: &[(&str, impl AsRef<[u8]>)]) -> Vec<u8> {
    let mut packer = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        packer.start_file(*name, SimpleFileOptions::default()).unwrap();
        packer.write_all(bytes.as_ref()).unwrap();
    }
    packer.finish().unwrap().into_inner()
}

/// A workbook with a sheet for each CSV text. `=5` is a number cell, and `~5` one shown as 000005.
/// `?0` is a formula with that stored result, and `^` is merged with the cell above.
fn workbook(sheets: &[&str]) -> Vec<u8> {
    const RELATION: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let cell = |row: usize, (column, value): (char, &str)| match value.split_at_checked(1) {
        None => String::new(),
        Some(("=", number)) => format!("<c r='{column}{row}'><v>{number}</v></c>"),
        Some(("~", number)) => format!("<c r='{column}{row}' s='1'><v>{number}</v></c>"),
        Some(("?", result)) => format!("<c r='{column}{row}'><f>B2</f><v>{result}</v></c>"),
        Some(("^", _)) => String::new(),
        _ => format!("<c r='{column}{row}' t='inlineStr'><is><t>{value}</t></is></c>"),
    };
    let line = |(row, line): (usize, &str)| {
        let cells: String = ('A'..).zip(line.split(',')).map(|value| cell(row, value)).collect();
        format!("<row r='{row}'>{cells}</row>")
    };
    let mut listed = String::new();
    let mut related = String::new();
    let mut files = Vec::new();
    for (n, sheet) in sheets.iter().enumerate() {
        listed += &format!("<sheet name='Sheet{n}' sheetId='{n}' r:id='r{n}'/>");
        related += &format!(
            "<Relationship Id='r{n}' Type='{RELATION}/worksheet' Target='worksheets/{n}.xml'/>"
        );
        let lines: String = (1..).zip(sheet.lines()).map(line).collect();
        let merged = (1..).zip(sheet.lines()).flat_map(|(row, line): (usize, &str)| {
            let columns = ('A'..).zip(line.split(',')).filter(|(_, value)| *value == "^");
            columns.map(move |(column, _)| {
                format!("<mergeCell ref='{column}{}:{column}{row}'/>", row - 1)
            })
        });
        let merged = String::from_iter(merged);
        files.push((
            format!("xl/worksheets/{n}.xml"),
            format!("<worksheet><sheetData>{lines}</sheetData><mergeCells>{merged}</mergeCells></worksheet>"),
        ));
    }
    let book = format!("<workbook xmlns:r='{RELATION}'><sheets>{listed}</sheets></workbook>");
    let related = format!("<Relationships>{related}</Relationships>");
    let root = format!(
        "<Relationships><Relationship Id='r' Type='{RELATION}/officeDocument' Target='xl/workbook.xml'/></Relationships>"
    );
    let styles = "<styleSheet><numFmts><numFmt numFmtId='164' formatCode='000000'/></numFmts>\
                  <cellXfs><xf numFmtId='0'/><xf numFmtId='164'/></cellXfs></styleSheet>";
    let mut parts = vec![
        ("_rels/.rels", root.as_str()),
        ("xl/workbook.xml", &book),
        ("xl/_rels/workbook.xml.rels", &related),
        ("xl/styles.xml", styles),
    ];
    parts.extend(files.iter().map(|(name, text)| (name.as_str(), text.as_str())));
    zip(&parts)
}

#[test]
fn a_merged_cell_counts_in_each_of_its_rows_and_a_formula_needs_its_result() {
    let merged = workbook(&["rn,dn\n7,12025550101\n^,12025550102\n,12025550103"]);
    assert_eq!(rows(merged, ""), ["12025550101 rn 7", "12025550102 rn 7", "12025550103 none"]);
    let formula = |result| workbook(&[&format!("dn,rn,note\n12025550101,?{result},?")]);
    assert_eq!(rows(formula("7"), ""), ["12025550101 rn 7"]);
    refused(formula(""), "", "a formula whose result is not stored");
    refused(formula("7"), "--where note=on", "a formula whose result is not stored");
    refused(formula("0"), "", "a formula whose result is not stored");
}

#[test]
fn padded_gzip_and_deflate64_are_read() {
    let (first, second) = TWO_AS_CSV.split_at(20);
    assert_eq!(rows([gzip(first), gzip(second), vec![0; 70_000]].concat(), ""), TWO);
    refused([gzip(TWO_AS_CSV), vec![0; 9], b"more rows follow".to_vec()].concat(), "", "damaged");
    // A short text with no long match is the same in both methods.
    let mut packed = zip(&[("a.csv", TWO_AS_CSV)]);
    let directory = packed.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    packed[8] = 9;
    packed[directory + 10] = 9;
    assert_eq!(rows(packed, ""), TWO);
}

#[test]
fn a_file_of_another_kind_is_named() {
    for (file, kind) in [
        (&b"\xff\xd8\xff\xe0"[..], "a JPEG picture"),
        (b"BM\x46\0\0\0\0\0\0\0\x36\0", "a BMP picture"),
        (b"<!DOCTYPE html>\n<title>Sign in</title>", "a web page"),
        (b"\xef\xbb\xbf[\n  {\"number\": \"12025550101\"}\n]", "JSON"),
        (&zip(&[("word/document.xml", TWO_AS_CSV)]), "a Word document"),
        (&gzip([0, 0, 0, 2, 0, 0, 0, 1, 9]), "BIND's raw format"),
        (&Vec::from_iter((1..=255).cycle().take(999)), "not text"),
    ] {
        refused(file, "", kind);
    }
    let code = |file: Vec<u8>| read(file, &Options::default()).unwrap_err().findings()[0].code;
    assert_eq!(code(zip(&[("a", TWO_AS_CSV), ("b", TWO_AS_CSV)])), Code::SeveralParts);
    assert_eq!(code(vec![b'1'; 2 << 20]), Code::TooLarge);
}

fn packed_forms() -> Vec<Vec<u8>> {
    vec![
        gzip(TWO_AS_CSV),
        zip(&[("README", "Made on 2026-01-05."), ("__MACOSX/._a", "123456"), ("a", TWO_AS_CSV)]),
        zip(&[("ports.gz", gzip(TWO_AS_CSV))]),
        workbook(&["Notes", "Ports\n\n,dn,rn,sp\n,=12025550101,~10000\n\n,+1 202 555 0102,d2502"]),
    ]
}

#[test]
fn archives_and_workbooks_are_known_by_their_content() {
    let members = [gzip(&TWO_AS_CSV[..15]), gzip(&TWO_AS_CSV[15..])].concat();
    for file in packed_forms().into_iter().chain([members, gzip(workbook(&[TWO_AS_CSV]))]) {
        assert_eq!(rows(file, ""), TWO);
    }
}

#[test]
fn an_archive_cut_off_anywhere_is_refused_also_when_bad_rows_are_skipped() {
    for file in packed_forms() {
        for length in 4..file.len() {
            refused(&file[..length], "--skip-bad", "cut off or damaged");
        }
    }
}

#[test]
fn a_part_is_passed_over_only_if_it_has_no_numbers() {
    let (_, report) = read(workbook(&["Notes", TWO_AS_CSV]), &Options::default()).unwrap();
    assert!(report.to_string().contains("passed over \"Sheet0\""));
    refused(workbook(&[TWO_AS_CSV, "202-555-0103"]), "", "\"Sheet0\", \"Sheet1\"");
    refused(zip(&[("a", TWO_AS_CSV), ("b", TWO_AS_CSV)]), "", "several parts");
}

#[test]
fn a_number_cell_is_refused_or_pointed_out_where_its_zeros_count() {
    let (rows, report) =
        read(workbook(&["dn,rn\n=12025550101,=10000\n=12025550102"]), &Options::default()).unwrap();
    assert_eq!(rows, ["12025550101 rn 10000", "12025550102 none"]);
    assert!(report.to_string().contains("first on line 2"));
    refused(
        workbook(&["a,b\n\n=202555,=101"]),
        "--columns number=a+b --country 1",
        "line 3, column 1 (a) + 2 (b)",
    );
    refused(workbook(&["dn\n=65550101"]), "--country 39", "leading zeros");
}

#[test]
fn what_cannot_be_read_is_named() {
    const BZIP2: u8 = 12;
    let mut rare = zip(&[("a", TWO_AS_CSV)]);
    let contents = rare.windows(4).position(|mark| mark == b"PK\x01\x02").unwrap();
    // The compression method, in the local header and in the central directory.
    rare[8] = BZIP2;
    rare[contents + 10] = BZIP2;
    refused(rare, "", "rare method");
    refused(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "", ".xls");
    refused(gzip([&[b'a'; 257][..], b"ustar"].concat()), "", "tar");
    refused(gzip(gzip(gzip(gzip(TWO_AS_CSV)))), "", "within archives");
}

#[test]
fn an_archive_that_unpacks_beyond_all_reason_is_refused_early() {
    let padding = gzip(format!("#{}\n", "-".repeat(500_000)));
    let file = [gzip("ent_sub(dn 12025550101)\n"), padding.repeat(2000)].concat();
    let mut unread = file.as_slice();
    let error = enumd_feed::read(&mut unread, &Options::default(), |_| Ok(())).unwrap_err();
    assert!(matches!(error, Error::TooLarge(_)), "{error}");
    assert!(unread.len() > file.len() / 2);
}

#[test]
fn errors_of_the_input_and_of_the_sink_are_not_taken_for_damage() {
    struct Broken;
    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::ErrorKind::ConnectionReset.into())
        }
    }
    let file = gzip(TWO_AS_CSV).repeat(100);
    let broken = enumd_feed::read(file.as_slice().chain(Broken), &Options::default(), |_| Ok(()));
    assert!(
        matches!(broken, Err(Error::Read(error)) if error.kind() == io::ErrorKind::ConnectionReset)
    );
    let full = enumd_feed::read(file.as_slice(), &Options::default(), |_| {
        Err(io::ErrorKind::StorageFull.into())
    });
    assert!(matches!(full, Err(Error::Sink(_))));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_archive_is_refused_or_reads_the_same(
        mut file in prop::sample::select(packed_forms()),
        place in any::<prop::sample::Index>(),
        byte in any::<u8>(),
    ) {
        *place.get_mut(&mut file) = byte;
        if let Ok((rows, _)) = read(file, &Options::default()) {
            assert_eq!(rows, TWO);
        }
    }

    #[test]
    fn any_text_is_read_or_refused_in_words_safe_for_a_terminal(
        head in prop::sample::select(&["", "dn,rn\n", "start;end;lsblset;action\n", "ent_sub(dn 12345)\n"][..]),
        body in r#"(12025550101|ent_sub\(|dn |[-+.,;|"eE0-9()/=# \t\r\n\x00\x1bé４]){0,40}"#,
        columns in prop::sample::select(&["", "--columns number=1+2,rn=3,count=4"][..]),
        country in prop::sample::select(&["", "--country 39"][..]),
    ) {
        let options = flags(&format!("--skip-bad {columns} {country}"));
        let said = read([head, &body].concat(), &options).map_or_else(|error| error.to_string(), |(_, report)| report.to_string());
        assert!(said.chars().all(|c| c == '\n' || !c.is_control()));
    }
}
