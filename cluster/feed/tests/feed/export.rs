use enumd_feed::{Error, Options};
use enumd_numbers::Database;

fn import(file: &[u8]) -> Result<Database, Error> {
    let mut database = Database::default();
    crate::import_into(&mut database, file, &Options::default())?;
    Ok(database)
}

#[test]
fn an_export_gives_the_same_database_and_is_refused_if_cut_anywhere() {
    let singles: String = (10..20).map(|n| format!("120255501{n},,,00{n},,\n")).collect();
    let varied = "12025550101,,,1e5,,0\n12025550102,,,,0,\n12025550103,,,,,7\n\
                  ,12025550101,12025550101,1,,\n,12025550102,12025550199,1,,\n";
    let prefixes = "1*,,,5,,\n120*,,,,,\n1202555*,,,,6,2\n";
    for rows in
        [String::new(), "12025550101,,,,,\n".into(), singles + varied, [varied, prefixes].concat()]
    {
        let database = import(format!("dn,start,end,rn,sp,lsblset\n{rows}").as_bytes()).unwrap();
        assert_eq!(database.iter().count(), rows.lines().count());
        let mut file = Vec::new();
        enumd_feed::write(&database, &mut file).unwrap();
        assert_eq!(String::from_utf8_lossy(&file).contains("prefix"), rows.contains('*'));
        assert_eq!(import(&file).unwrap().digest(), database.digest());
        for length in 0..file.trim_ascii_end().len() {
            assert!(import(&file[..length]).is_err(), "{}", file[..length].escape_ascii());
        }
    }
}

#[test]
fn an_export_is_not_doubted_again() {
    let mut file = Vec::new();
    enumd_feed::write(&crate::database("dn,rn\n70001,1\n12025550101,2025550190\n", ""), &mut file)
        .unwrap();
    assert_eq!(crate::clean(file, "").len(), 2);
}
