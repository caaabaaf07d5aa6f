//! What each row does, which rows count, and the columns that are passed over.

use crate::{clean, refused, warned};

/// Three rows, with a column that has this header and these values.
fn table_with(header: &str, [first, second, third]: [&str; 3]) -> String {
    format!(
        "dn,rn,{header}\n33199001201,1,{first}\n33199001202,2,{second}\n33199001203,3,{third}\n"
    )
}

const SECOND_DELETED: [&str; 3] = ["33199001201 rn 1", "33199001202 deleted", "33199001203 rn 3"];

#[test]
fn the_usual_headers_and_words_are_known() {
    for (header, words) in [
        ("Action", ["Port", "Disconnect", ""]),
        ("Change_Type", ["CREATE", "REMOVE", "MODIFY"]),
        ("op", ["I", "D", "U"]),
        ("Ereignis", ["insert", "delete", "update"]),
    ] {
        assert_eq!(clean(table_with(header, words), ""), SECOND_DELETED);
    }
}

#[test]
fn an_unknown_word_is_refused_wherever_it_comes_in_a_column_of_actions() {
    refused(table_with("action", ["neu", "neu", "neu"]), "", "--actions WORD=");
    refused(
        table_with("operation", ["add", "cancel", "add"]),
        "",
        "line 3, column 3 (operation), \"cancel\"",
    );
    refused(
        table_with("operation", ["cancel", "add", "add"]),
        "--skip-bad",
        "line 2, column 3 (operation)",
    );
    warned(table_with("operation", ["neu", "weg", "neu"]), "", "--actions WORD=");
    assert_eq!(clean(table_with("op", ["North", "South", "North"]), "").len(), 3);
}

#[test]
fn a_feeds_own_words_come_before_the_usual_ones() {
    let file = encoding_rs::WINDOWS_1252
        .encode(&table_with("Art", ["delete", "LÖSCHEN", "7"]))
        .0
        .into_owned();
    let line = "--columns action=Art --actions delete=set,löschen=delete,7=skip";
    assert_eq!(clean(&file, line), SECOND_DELETED[..2]);
    assert_eq!(clean(&file, "--actions delete=set,löschen=delete,7=skip"), SECOND_DELETED[..2]);
    refused(file, "--actions 7=skip", "--columns action=");
}

#[test]
fn a_file_of_returns_deletes_every_row_whatever_its_routes() {
    assert_eq!(
        clean("dn,operator,rn,action\n33199001201,West,n/a,Port\n", "--delete"),
        ["33199001201 deleted"]
    );
    warned(table_with("action", ["add", "delete", "add"]), "--delete", "all of which were deleted");
    assert_eq!(
        clean(table_with("action", ["x", "y", "x"]), "--delete --actions x=skip,y=set"),
        ["33199001202 deleted"]
    );
}

#[test]
fn where_picks_rows_and_the_others_are_not_checked() {
    let file =
        "dn,rn,Status,Area\n33199001201,1,In Use,a\nnone yet,,Spare,a\n33199001203,3,TEST.,b\n";
    let last_digits =
        |line| String::from_iter(clean(file, line).iter().filter_map(|row| row.chars().last()));
    assert_eq!(last_digits("--where status=in use"), "1");
    assert_eq!(last_digits("--where 3=In Use --where 3=test"), "13");
    assert_eq!(last_digits("--where Status!=Spare --where Area=b"), "3");
    warned(file, "--where Status=Used", "has \"In Use\", \"Spare\", \"TEST.\"");
    refused(format!("{file}33199001204,4\n"), "--where Status=test", "ends before");
}

#[test]
fn a_column_that_is_named_must_exist() {
    let file = table_with("note", ["", "", ""]);
    refused(&file, "--where State=x", "no column is called \"State\"");
    refused(&file, "--where 9=x", "--where names column 9");
    refused(&file, "--columns lsblset=4", "--columns names column 4, and no line has more than 3");
    refused("33199001201,1\n", "--columns number=1,rn=2,action=3", "--columns names column 3");
    assert_eq!(
        clean("33199001201,del\n", "--columns number=1,action=2,rn=3"),
        ["33199001201 deleted"]
    );
}

#[test]
fn a_column_that_was_passed_over_is_pointed_out_if_its_name_or_values_matter() {
    for (header, values, words) in [
        ("Port Status", ["Completed", "On hold", "Completed"], "\"On hold\""),
        ("op", ["+", "-", "+"], "--actions WORD="),
        ("Zeilen", ["5", "", ""], "while the file has 3 rows"),
        ("Aktion", ["X", "X", "X"], "--where"),
        ("state", ["active", "gone", "active"], "\"gone\" on line 3"),
        ("Type", ["PORT_OUT", "PORT_OUT", ""], "\"PORT_OUT\" on line 2"),
        ("deleted", ["0", "1", "0"], "\"1\" on line 3"),
        ("is_ported", ["Y", "Y", "N"], "\"N\" on line 4"),
        ("Ende", ["33199001201", "33199001209", ""], "an end of their range"),
        ("remark", ["", "Rejected", ""], "\"Rejected\" on line 3"),
        ("flag", ["A", "D", "A"], "\"D\" on line 3"),
        ("Total", ["4", "", ""], "\"4\" on line 2, while the file has 3 rows"),
        ("Quantity", ["1", "10", "1"], "only the first was loaded"),
        ("Recipient RN", ["", "5", ""], "may have the routes"),
        ("To", ["33199001201", "33199001209", ""], "\"33199001209\" on line 3"),
    ] {
        assert_eq!(warned(table_with(header, values), "", words).len(), 3);
    }
    warned("33199001201,1,cancelled\n", "--columns number=1,rn=2", "column 3 was passed over");
    warned("D|33199001201|1\n", "--columns number=2,rn=3", "column 1 was passed over");
    warned("33199001201,1\n", "--columns number=1", "if one of \"column 2\" has the routes");
}

#[test]
fn a_column_that_changes_nothing_gets_no_warning() {
    for (header, values) in [
        ("Status", ["Active", "ACTIVE", "in service"]),
        ("Status", ["1", "1", "1"]),
        ("Estado", ["SP", "RJ", "SP"]),
        ("Change", ["17/12/2020", "", ""]),
        ("action_by", ["x", "y", "z"]),
        ("deleted", ["false", "false", ""]),
        ("op", ["A", "B", "A"]),
        ("To", ["123", "124", "125"]),
        ("Old LRN", ["33199001290", "33199001290", ""]),
        ("State", ["CA", "NY", "DE"]),
        ("Action Date", ["2020-01-05", "2020-01-06", ""]),
        ("Transaction ID", ["a1", "a2", "a3"]),
        ("Donor", ["Free", "North", "South"]),
        ("Row Count", ["3", "", ""]),
        ("Quantity", ["1", "1", "1"]),
        ("Old Route", ["7", "8", "9"]),
        ("From", ["20200105", "North", ""]),
        ("Country", ["33", "33", "33"]),
    ] {
        assert_eq!(clean(table_with(header, values), "").len(), 3);
    }
    clean("start,end,rn,Size\n33199001200,33199001209,1,10\n33199001210,33199001229,1,20\n", "");
}

#[test]
fn a_column_of_dates_gets_a_warning_if_one_is_still_to_come() {
    let options = crate::flags("--now 2027-03-04T12:00:00Z");
    let warnings = |values| {
        let (_, report) = crate::read(table_with("when", values), &options).unwrap();
        String::from_iter(report.warnings.into_iter().map(|warning| warning.text))
    };
    for later in ["2027-03-06T02:00:00+01:00", "20270306020000", "06/04/2027 02:00", "13.03.2027"] {
        assert!(
            warnings(["2020-01-01", "", later]).contains("on line 4, which is still to come"),
            "{later}"
        );
    }
    assert_eq!(warnings(["2027-03-05", "03/05/2027", "02/12/2027"]), "");
    assert_eq!(warnings(["51234567", "20990101", ""]), "");
}
