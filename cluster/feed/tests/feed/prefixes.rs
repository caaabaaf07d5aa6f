use crate::{clean, refused, warned};

#[test]
fn a_prefix_has_any_length_and_may_be_written_with_wildcards() {
    let file =
        "6|North\n61|South\n+61 491 57x xxx|North\n614915701*|South\n614915701560000|North\n";
    let (rows, _) =
        crate::read(file, &crate::flags("--columns prefix=1,operator=2 --operators")).unwrap();
    assert_eq!(
        rows,
        ["6* rn 11", "61* rn 22", "6149157* rn 11", "614915701* rn 22", "614915701560000* rn 11"]
    );
    assert_eq!(
        clean("number,rn\n6149157*,1\n61491570156,2\n", ""),
        ["6149157* rn 1", "61491570156 rn 2"]
    );
    refused("prefix,rn\n6149157015600001,1\n", "", "1 to 15 digits");
    refused("prefix,rn\n0491,1\n", "", "--country");
    refused("prefix,rn\n4915-4919,1\n", "--country 61", "range in one cell");
}

#[test]
fn a_national_prefix_gets_its_country_code_once() {
    for (country, written, read) in [
        ("61", ["0491 57", "49157", "6149157"], "6149157*"),
        ("1", ["415-555", "1415555", "1-415-555"], "1415555*"),
        ("7", ["8495", "495", "7495"], "7495*"),
        ("36", ["0630", "30", "+3630"], "3630*"),
        ("39", ["06 55", "00390655", "+390655"], "390655*"),
    ] {
        for prefix in written {
            let rows = clean(format!("prefix,rn\n{prefix},1\n"), &format!("--country {country}"));
            assert_eq!(rows, [format!("{read} rn 1")], "{prefix}");
        }
    }
    assert_eq!(
        clean("prefix,rn\n7916,1\n8917,2\n495,3\n", "--country 7"),
        ["7916* rn 1", "7917* rn 2", "7495* rn 3"]
    );
    assert_eq!(
        warned("prefix,rn\n39347,1\n39333,2\n", "--country 39", "read as +39347"),
        ["39347* rn 1", "39333* rn 2"]
    );
    assert_eq!(warned("prefix,rn\n39347,1\n", "--country 39", "read as +39347"), ["39347* rn 1"]);
    assert_eq!(
        clean("prefix,rn\n39347,1\n347,2\n", "--country 39"),
        ["3939347* rn 1", "39347* rn 2"]
    );
}

#[test]
fn a_joined_prefix_may_end_after_any_part_and_has_no_gap() {
    let line = "--country 1 --columns prefix=1+2+3,rn=4";
    assert_eq!(
        clean("415,555,0,1\n415,555,,2\n415,,,3\n", line),
        ["14155550* rn 1", "1415555* rn 2", "1415* rn 3"]
    );
    refused("415,,0,1\n", line, "joined columns is empty");
}

#[test]
fn a_column_headed_prefix_is_no_target_beside_the_numbers() {
    assert_eq!(clean("dn,prefix,rn\n61491570156,614,1\n", ""), ["61491570156 rn 1"]);
    refused(
        "dn,prefix,rn\n,614,1\n61491570156,614,1\n",
        "--skip-bad",
        "line 2 has a prefix and no number",
    );
    refused(
        "61491570156,614,1\n",
        "--columns number=1,prefix=2,rn=3",
        "both a prefix and a number",
    );
    warned("Prefix,Phone,rn\n614,61491570156,1\n", "", "column 2 (Phone) was passed over");
    warned("Prefix,Number,rn\n0151,55501010,1\n", "--country 49", "number=prefix+COLUMN");
    refused("dn,rn\n6149157xxxx,1\n", "", "--columns prefix=");
    warned("Prefix,From,rn\n614,915700,1\n", "", "column 2 (From) was passed over");
}

#[test]
fn prefixes_that_are_given_as_numbers_are_noticed() {
    warned("number,rn\n614915,1\n6149157,2\n", "", "--columns prefix=");
    for (country, prefix) in
        [("61", "049157"), ("49", "015123"), ("1", "3125550"), ("46", "0701740")]
    {
        refused(
            format!("number,rn\n{prefix},1\n"),
            &format!("--country {country}"),
            "--columns prefix=",
        );
    }
    warned("prefix,rn\n214555,1\n210555,2\n", "", "--country");
}
