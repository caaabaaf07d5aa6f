//! Feeds in every format, each checked for the rows that it should give or for its error.

mod actions;
mod archives;
mod dates;
mod export;
mod guards;
mod layouts;
mod pdbi;
mod plans;
mod prefixes;
mod tables;
mod typed;
mod xml;

use enumd_feed::{Error, Operators, Options, Report};
use enumd_numbers::{Change, Database};

/// Parses flags as the command line does, except that `--operators` takes no file, and `--now` sets
/// the clock.
fn flags(line: &str) -> Options {
    let mut options = Options::default();
    for flag in line.split("--").skip(1).map(str::trim) {
        let (name, value) = flag.split_once(' ').unwrap_or((flag, ""));
        match name {
            "columns" => options.columns = value.parse().unwrap(),
            "where" => options.conditions.push(value.parse().unwrap()),
            "actions" => options.actions = Some(value.parse().unwrap()),
            "delete" => options.delete = true,
            "separator" => options.separator = Some(value.parse().unwrap()),
            "record" => options.record = Some(value.into()),
            "country" => options.country = Some(value.parse().unwrap()),
            "dn-prefix" => options.dn_prefix = Some(value.parse().unwrap()),
            "rn-prefix" => options.rn_prefix = Some(value.parse().unwrap()),
            "operators" => options.operators = Some(Operators::read(OPERATORS.as_bytes()).unwrap()),
            "now" => options.now_ms = Some(value.parse::<enumd_config::Time>().unwrap().ms()),
            "timezone" => options.zone = Some(value.parse().unwrap()),
            "date-format" => options.date_format = Some(value.parse().unwrap()),
            "narrowest-wins" => options.narrowest_wins = true,
            "any-length" => options.any_length = true,
            "skip-bad" => options.skip_bad = true,
            _ => panic!("there is no flag {name}"),
        }
    }
    options
}

const OPERATORS: &str = "operator,rn\nNorth,11\nSouth,22\nEast Coast,33\n";

fn database(file: &str, line: &str) -> Database {
    let mut database = Database::default();
    import_into(&mut database, file.as_bytes(), &flags(line)).unwrap();
    database
}

fn import_into(database: &mut Database, file: &[u8], options: &Options) -> Result<Report, Error> {
    enumd_feed::read(file, options, |change| {
        database.apply(&change);
        Ok(())
    })
}

/// The rows of a file that must be read, and its report with all warnings.
#[track_caller]
fn checked(file: impl AsRef<[u8]>, line: &str) -> (Vec<String>, Report) {
    let (rows, mut report) = read(file, &flags(line)).unwrap_or_else(|error| panic!("{error}"));
    report.check_impact(None, enumd_feed::LoadPolicy::default()).unwrap();
    (rows, report)
}

/// The rows of a file that must get no warning.
#[track_caller]
fn clean(file: impl AsRef<[u8]>, line: &str) -> Vec<String> {
    let (rows, report) = checked(file, line);
    assert_eq!(report.warnings, []);
    rows
}

/// The rows of a file that must get one warning, with these words.
#[track_caller]
fn warned(file: impl AsRef<[u8]>, line: &str, words: &str) -> Vec<String> {
    let (rows, report) = checked(file, line);
    assert!(
        matches!(&report.warnings[..], [one] if one.text.contains(words)),
        "{:#?}",
        report.warnings
    );
    rows
}

#[track_caller]
fn refused(file: impl AsRef<[u8]>, line: &str, words: &str) {
    assert_refused(file, &flags(line), words);
}

fn describe(change: Change) -> String {
    let Some(record) = change.record else { return format!("{} deleted", change.target) };
    let entity = record.entity.map_or("none".into(), |entity| entity.to_string());
    let label_set = record.label_set.map(|set| format!(" set {set}")).unwrap_or_default();
    format!("{} {entity}{label_set}", change.target)
}

fn read(file: impl AsRef<[u8]>, options: &Options) -> Result<(Vec<String>, Report), Error> {
    let mut rows = Vec::new();
    let report = enumd_feed::read(file.as_ref(), options, |change| {
        rows.push(describe(change));
        Ok(())
    })?;
    assert_eq!(report.rows, rows.len() as u64);
    Ok((rows, report))
}

#[track_caller]
fn rows(file: impl AsRef<[u8]>, line: &str) -> Vec<String> {
    let shown = String::from_utf8_lossy(file.as_ref()).into_owned();
    read(file, &flags(line)).unwrap_or_else(|error| panic!("{error}\nin {shown:?}")).0
}

#[track_caller]
fn assert_refused(file: impl AsRef<[u8]>, options: &Options, words: &str) {
    let message = read(file, options).unwrap_err().to_string();
    assert!(message.contains(words), "{words:?} is not in {message:?}");
}

/// The two rows that most sample files have.
const TWO: [&str; 2] = ["12025550101 rn 010000", "12025550102 rn d2502"];
const TWO_AS_CSV: &str = "number,rn\n12025550101,010000\n12025550102,D2502\n";
