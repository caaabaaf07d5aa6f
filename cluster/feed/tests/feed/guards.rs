//! Files that can be read, and would do harm.

use enumd_config::Waivers;
use enumd_feed::{LoadPolicy, Report};
use enumd_numbers::{Change, Staged};

use crate::{clean, database, flags, warned};

const STORED: &str = "dn,start,end,rn\n33199001201,,,007\n33199001202,,,8\n33199001203,,,9\n,33199001300,33199001399,6\n";

const PLAIN: LoadPolicy =
    LoadPolicy { replace: false, waived: Waivers::NONE, strict: false, national_rns: false };

/// The report or the error for a file that is loaded over [`STORED`].
fn checked_report(file: &str, policy: LoadPolicy) -> Result<Report, String> {
    let mut changes = Vec::new();
    let mut report = enumd_feed::read(file.as_bytes(), &flags(""), |change| {
        changes.push(change);
        Ok(())
    })
    .unwrap();
    let impact = Staged::of(&changes).impact(&database(STORED, ""), policy.replace);
    report.check_impact(Some(&impact), policy).map(|()| report).map_err(|error| error.to_string())
}

fn warnings(file: &str, policy: LoadPolicy) -> String {
    checked_report(file, policy).unwrap().warnings.into_iter().map(|warning| warning.text).collect()
}

#[test]
fn a_file_with_no_column_of_routes_may_add_numbers_and_may_not_erase_routes() {
    let force = LoadPolicy { waived: Waivers::new([], true), ..PLAIN };
    for erasing in ["dn,Ziel\n33199001201,5\n", "dn\n33199001350\n"] {
        assert!(
            checked_report(erasing, PLAIN).unwrap_err().contains("would erase the routes of 1 row")
        );
        assert_eq!(warnings(erasing, force), "");
    }
    assert!(warnings("dn,Ziel\n33199001209,5\n", PLAIN).contains("\"Ziel\""));
    assert!(warnings("dn,rn,Ziel\n33199001201,,5\n", PLAIN).contains("their column is empty"));
    for meant in
        ["dn\n33199001209\n", "dn,rn\n33199001201,\n", "dn,action,note\n33199001201,delete,x\n"]
    {
        assert_eq!(warnings(meant, PLAIN), "");
    }
}

#[test]
fn deleting_over_a_tenth_of_a_database_is_doubted() {
    let file = |rows: u64, rest: &str| {
        let rows = (0..rows).map(|nth| format!("{},{rest}\n", 33199001000 + nth));
        "dn,rn,action\n".to_owned() + &String::from_iter(rows)
    };
    let is_doubted = |stored: u64, deleted: u64| {
        let (_, mut report) = crate::read(file(deleted, ",delete"), &flags("")).unwrap();
        let rows = database(&file(deleted, "1,"), "");
        let deletions =
            Vec::from_iter(rows.iter().map(|row| Change { target: row.target, record: None }));
        let impact = Staged::of(&deletions).impact(&database(&file(stored, "1,"), ""), false);
        report.check_impact(Some(&impact), PLAIN).unwrap();
        !report.warnings.is_empty()
    };
    assert_eq!(
        [is_doubted(999, 100), is_doubted(1000, 100), is_doubted(99, 99)],
        [true, false, false]
    );
}

#[test]
fn a_replacement_that_changes_most_routes_needs_force() {
    let replace = LoadPolicy { replace: true, ..PLAIN };
    let half = STORED.replace(",8", ",1").replace(",9", ",");
    let most = half.replace(",6", ",1");
    assert_eq!(warnings(&half, replace), "");
    assert!(checked_report(&most, replace).unwrap_err().contains("most routes, 3 of 4"));
    assert_eq!(
        warnings(&most, LoadPolicy { waived: Waivers::new([], true), ..replace })
            + &warnings(&most, PLAIN),
        ""
    );
}

#[test]
fn a_route_that_is_a_stored_one_less_its_zeros_gets_a_warning_which_strict_refuses() {
    for file in ["dn,rn\n33199001201,7\n", "dn,rn\n33199001209,07\n"] {
        assert!(warnings(file, PLAIN).contains("the database has rn 007"));
        assert!(
            checked_report(file, LoadPolicy { strict: true, ..PLAIN })
                .unwrap_err()
                .contains("leading zeros")
        );
    }
    assert_eq!(
        warnings("dn,rn\n33199001202,007\n33199001203,09\n", LoadPolicy { strict: true, ..PLAIN }),
        ""
    );
}

#[test]
fn a_block_of_one_number_that_has_its_own_row_gets_a_warning() {
    let file = |last, rest| format!("start,end,rn,action\n33199001{last},33199001{last},{rest}\n");
    for rest in ["5,", ",delete"] {
        assert!(warnings(&file(202, rest), PLAIN).contains("keeps its own row, rn 8"));
        assert_eq!(warnings(&file(209, rest), PLAIN), "");
    }
    assert_eq!(warnings(&file(202, "8,"), PLAIN), "");
}

#[test]
fn national_routing_numbers_are_no_doubt_where_the_answers_name_their_country() {
    let file = "dn,rn\n33199001209,199001200\n";
    assert!(warnings(file, PLAIN).contains("rncontext"));
    assert_eq!(warnings(file, LoadPolicy { national_rns: true, ..PLAIN }), "");
}

#[test]
fn a_block_that_a_later_wider_one_hides_is_pointed_out_or_wins() {
    let block =
        |(start, end, rn): (u16, u16, &str)| format!("33199001{start},33199001{end},{rn}\n");
    let file = |blocks: &[_]| {
        "start,end,rn,action\n".to_owned() + &String::from_iter(blocks.iter().copied().map(block))
    };
    let nested = file(&[(250, 259, "1"), (700, 799, "4"), (200, 299, "2"), (100, 399, "3")]);
    warned(
        &nested,
        "",
        "and 1 more are hidden so; if the narrower is meant to count, give --narrowest-wins",
    );
    clean(&nested, "--narrowest-wins");
    let loaded = database(&nested, "--narrowest-wins");
    assert_eq!(
        String::from_iter(loaded.iter().map(|row| row.record.entity.unwrap().id.to_string())),
        "321234"
    );
    for later in
        [(250, 254, "2"), (250, 259, "2"), (255, 299, "2"), (200, 299, "1"), (200, 299, ",delete")]
    {
        clean(file(&[(250, 259, "1"), later]), "");
    }
}

#[test]
fn a_preview_shows_how_the_file_was_read_and_what_it_would_change() {
    let file = "Note;TN;LRN;Action\n\x1b[2J;+33 199001202;5;\n;33199001203;;delete\n;44770*;6;\n";
    let expected = r#"Read as a table in ASCII, separated by ';', with its header on line 1
  number      column 2 (TN)
  rn          column 3 (LRN)
  action      column 4 (Action)
  passed over "Note"
First rows, as written and as understood
  line 2      \u{1b}[2J;+33 199001202;5;
              number 33199001202: rn 5
  line 3      ;33199001203;;delete
              number 33199001203: delete
  line 4      ;44770*;6;
              prefix 44770*: rn 6
Rows by country and length, which counts the country code
  +33, numbers of length 11: 2 rows
  +44, prefixes of length 5: 1 row
Some of the changes
  33199001202: rn 8 -> rn 5
  33199001203: rn 9 -> deleted
  44770*: no row -> rn 6
"#;
    assert_eq!(checked_report(file, PLAIN).unwrap().preview.to_string(), expected);
}
