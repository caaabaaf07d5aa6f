//! Each code of a warning or a refusal, with a file that draws it and a neighbour that does not.

use enumd_config::Code::{self, *};

use crate::support::{Rig, squeezed};

struct Case {
    code: Code,
    /// The whole database beforehand.
    stored: &'static str,
    flags: &'static str,
    file: &'static str,
    /// The text to replace in the file, and its replacement, that give the clean neighbour.
    cure: [&'static str; 2],
}

const fn case(
    code: Code,
    flags: &'static str,
    file: &'static str,
    cure: [&'static str; 2],
) -> Case {
    Case { code, stored: "dn,rn\n12025550101,007\n12025550102,8\n", flags, file, cure }
}

impl Case {
    const fn after(self, stored: &'static str) -> Self {
        Self { stored, ..self }
    }
}

#[rustfmt::skip]
const CASES: &[Case] = &[
    case(NumberingPlan, "", "dn,rn\n2025550103,1\n", ["\n2", "\n12"]),
    case(HeaderOrTrailer, "--columns number=1,rn=2", "20261201,2\n12025550103,1\n12025550104,1\n", ["20261201,2\n", ""]),
    case(TrunkZero, "", "dn,rn\n4407700900001,1\n", ["440", "44"]),
    case(LostZeros, "", "dn,rn\n393123456789,1\n39212345678,1\n", ["392", "3902"]),
    case(HugeBlock, "", "start,end,rn\n12025550000,92025559999,1\n", [",9", ",1"]),
    case(UnclearCountryCode, "--country 91", "prefix,rn\n9111,1\n9122,2\n", ["9122", "7011"]),
    case(RangeInCell, "--country 49", "dn,rn\n030 5550100-99,1\n", ["0-99", "0"]),
    case(UnusedColumn, "", "dn,rn,status\n12025550103,1,cancelled\n", ["cancelled", "active"]),
    case(TitleRow, "--columns number=1,rn=2", "x,12025550109\n12025550103,1\n", ["x,12025550109", "Ports"]),
    case(NoRows, "--where status=on", "dn,rn,status\n12025550103,1,off\n", ["off", "on"]),
    case(XmlStructure, "--record p", "<a><Delete><p dn='12025550103' rn='1'/></Delete></a>", ["Delete", "Ports"]),
    case(NoRoutes, "", "dn,Ziel\n12025550103,1\n", ["Ziel", "rn"]),
    case(NationalRn, "", "dn,rn\n12025550103,2025550190\n", [",2", ",12"]),
    case(RnLostZeros, "", "dn,rn\n12025550101,7\n", [",7", ",007"]),
    case(CollidingRows, "", "dn,rn\n12025550103,1\n12025550104,1\n12025550103,2\n", [",2", ",1"]),
    case(CollidingRows, "", "prefix,rn\n1202,1\n1303,1\n1202,2\n", ["1202,2", "12025,2"]),
    case(CollidingRows, "", "Prefix,Teil,rn\n614,1,1\n614,2,2\n", ["614,2", "612,2"]),
    case(CollidingRows, "", "start,end,rn\n12025550200,12025550299,1\n12025550250,12025550349,2\n", ["349", "259"]),
    case(CollidingRows, "", "dn,rn,effective\n12025550103,1,2020-01-01\n12025550103,2,2020-01-01\n", ["2,2020", "2,2021"]),
    case(HiddenBlock, "", "start,end,rn\n12025550250,12025550259,1\n12025550200,12025550299,2\n", [",2\n", ",1\n"]),
    case(OverriddenBlock, "", "start,end,rn\n12025550102,12025550102,1\n", ["102", "103"]),
    case(ErasesRoutes, "", "dn,rn\n12025550103,1\n12025550101,\n12025550102,\n", ["102,", "102,1"]),
    case(ChangesMostRoutes, "--replace", "dn,rn\n12025550101,1\n12025550102,1\n", ["102,1", "102,8"]),
    case(DropsRows, "--replace", "dn,rn\n12025550101,007\n#\n", ["#", "12025550102,8"]),
    case(NotADate, "", "dn,rn,effective\n12025550103,1,soon\n", ["soon", "now"]),
    case(UnclearYear, "--timezone UTC --at 2031-01-01T00:00Z", "dn,rn,effective\n12025550103,1,31-01-25\n", ["31-", "2031-"]),
    case(UnclearEnd, "--timezone UTC", "dn,rn,until\n12025550103,1,2098-01-01 10:00\n12025550104,1,2098-01-02\n", ["-02", "-02 00:00"]),
    case(EndsBeforeStart, "--timezone UTC", "dn,rn,effective,until\n12025550103,1,2098-02-01,2098-01-01\n", ["02-01", "01-01"]),
    case(AllExpired, "", "dn,rn,until\n12025550103,1,2020-01-01\n", ["2020-01-01", "infinity"]),
    case(AlreadyEnded, "", "dn,rn,until\n12025550102,8,2020-01-01\n12025550103,1,\n", [",8,", ",9,"]),
    case(AlreadyEnded, "", "dn,rn,until\n12025550102,8,now\n12025550103,1,\n", ["103", "102"]),
    case(OlderRow, "", "dn,rn,effective\n12025550105,2,2020-12-22\n12025550106,2,2020-12-25\n", ["-22", "-24"])
        .after("dn,rn,effective\n12025550105,1,2020-12-23\n"),
    case(Rescheduled, "", "dn,rn,effective\n12025550107,1,2098-02-01T00:00Z\n", ["02-01", "01-05"])
        .after("dn,rn,effective\n12025550107,1,2098-01-05T00:00Z\n"),
    case(Rescheduled, "--at 2098-02-01T00:00Z", "dn,rn\n12025550108,1\n", ["108", "109"])
        .after("dn,rn,effective\n12025550108,1,2098-01-05T00:00Z\n"),
    case(Rescheduled, "", "dn,rn,effective\n12025550109,2,2098-01-01T00:00Z\n", ["01-01", "01-05"])
        .after("dn,rn,effective\n12025550109,1,2098-01-05T00:00Z\n"),
    case(Rescheduled, "", "dn,rn,effective\n12025550102,8,2098-01-01T00:00Z\n", [",8,", ",9,"]),
    case(AlreadyEnded, "", "dn,rn,until\n12025550102,,2020-01-01\n12025550103,1,\n", ["102", "104"]),
    case(ErasesRoutes, "", "prefix,rn\n1202,\n1303,1\n1415,1\n1615,1\n1713,1\n", ["1202,", "1202,2"])
        .after("prefix,rn\n1202,1\n"),
    case(EmptyFile, "", "\n", ["\n", "dn,rn\n"]),
    case(WrongKind, "", "[{\"dn\"\ndn,rn\n12025550103,1\n", ["[{\"dn\"", "[Ports]"]),
    case(Damaged, "--record p", "<a><p dn='12025550103' rn='1'/></b>", ["</b>", "</a>"]),
    case(Columns, "", "Telefon,rn\n12025550103,1\n", ["Telefon", "dn"]),
    case(Incomplete, "", "dn,rn,enumd_rows\n12025550103,1,2\n", [",2", ",1"]),
    case(BadRows, "", "dn,rn,effective\n12025550103,1,never\n", ["effective", "until"]),
    case(UnclearZone, "", "dn,rn,effective\n12025550103,1,2098-01-25 10:00\n", [":00", ":00 UTC+3"]),
    case(UnclearDateOrder, "--timezone UTC", "dn,rn,effective\n12025550103,1,01/05/2098\n", ["01/05", "25/01"]),
];

/// These need more than a small text file. Other tests draw them, and name them in brackets.
const DRAWN_ELSEWHERE: &[Code] = &[
    HistoryLost,
    NotCompared,
    TimePassed,
    RepeatedFile,
    UnpaddedSerials,
    Unreadable,
    SeveralParts,
    TooLarge,
    FileChanged,
    OutOfOrder,
    UnknownEntity,
    NoRow,
    KeyReused,
    NothingToUndo,
    StillPending,
    CallsStop,
    RecordLost,
    ZoneDiffers,
    OtherRanks,
    Hidden,
    Reroutes,
    RowsLeft,
];

#[test]
fn each_code_is_drawn_by_its_file_and_not_by_the_neighbour() {
    let rig = Rig::of(1);
    for &Case { code, stored, flags, file, cure: [fault, cure] } in CASES {
        rig.import("stored.csv", stored, &["--replace", "--force"]).ok();
        let import = |text: &str, more: &str| {
            rig.file("feed", text);
            rig.line(&squeezed(&format!("numbers import feed --dry-run --strict {flags} {more}")))
        };
        import(file, "").fails(1, &format!(" [{code}]"));
        import(&file.replace(fault, cure), "").fails(0, "");
        let waived = import(file, &format!("--allow {code}"));
        match Code::WAIVABLE.contains(&code) {
            true => {
                assert!(waived.status == 0 && !waived.err.contains("warning"), "{code}: {waived:?}")
            }
            false => waived.fails(2, "cannot be waived"),
        }
    }
}

#[test]
fn each_code_has_a_test_and_a_row_in_the_manual() {
    let manual = include_str!("../../docs/feed-checks.md");
    for code in Code::ALL {
        assert!(manual.contains(&format!("| `{code}` |")), "{code} is not in the manual");
        assert_ne!(
            CASES.iter().any(|case| case.code == *code),
            DRAWN_ELSEWHERE.contains(code),
            "{code}"
        );
    }
}

#[test]
fn an_upload_gives_its_codes_in_json_and_takes_waivers() {
    let rig = Rig::of(1);
    let upload = |query: &str| {
        let file = "dn,rn\n4407700900001,1\n";
        let reply = rig.api(1).request("POST", &format!("/api/v1/imports?{query}"), file).unwrap();
        serde_json::from_str::<serde_json::Value>(&reply.body).unwrap()
    };
    assert_eq!(upload("strict=true")["findings"][0]["code"], "trunk-zero");
    assert_eq!(upload("dry_run=true")["warnings"][0]["code"], "trunk-zero");
    assert_eq!(upload("strict=true&allow=no-rows,trunk-zero")["warnings"], serde_json::json!([]));
}
