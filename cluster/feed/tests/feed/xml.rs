use crate::{clean, refused, warned};

fn list(records: &str) -> String {
    format!("<?xml version=\"1.0\"?>\n<np:Ports xmlns:np=\"urn:x\">{records}</np:Ports>\n")
}

const BOTH: [&str; 2] = ["33199001201 rn 1", "33199001202 rn 2"];

#[test]
fn values_come_from_attributes_children_and_the_nearest_enclosing_element() {
    for records in [
        r#"<np:p dn="33199001201" rn="1"/><p RN="2" dn="33199001202"></p>"#,
        "<p>\n <dn> 33199001201 </dn>\n <to><rn>1</rn></to></p><!-- x --><p><dn>3319900<![CDATA[120]]>&#50;</dn><rn>2</rn></p>",
        r#"<g rn="1"><p dn="33199001201"/><p dn="33199001202" rn="2"/></g>"#,
        r#"<g><l/><rn>9</rn></g><g><l><p dn="33199001201"/></l><rn>1</rn></g><g><h><rn>2</rn></h><l><p dn="33199001202"/></l></g>"#,
    ] {
        assert_eq!(clean(list(records), "--record p"), BOTH, "{records}");
    }
    let own_text = r#"<a code="1"><n rn="1">99001201</n><n rn="2">99001202</n></a>"#;
    assert_eq!(clean(list(own_text), "--record n --country 33 --columns number=@code+n"), BOTH);
}

#[test]
fn the_encoding_is_that_of_the_mark_or_the_declaration() {
    let file = r#"<?xml version="1.0" encoding="ISO-8859-1"?><l><p dn="33199001201" rn="1" s="réel &amp; sûr"/></l>"#;
    let wide = file.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [encoding_rs::WINDOWS_1252.encode(file).0.into_owned(), wide, file.into()] {
        assert_eq!(clean(bytes, "--record p --where s=réel & sûr"), BOTH[..1]);
    }
}

#[test]
fn a_name_with_several_values_is_a_bad_row_until_its_path_is_given() {
    let file = list(
        "<p><dn>33199001201</dn><Donor><Id>9</Id></Donor><Recipient><Id>1</Id></Recipient></p>",
    );
    refused(
        &file,
        "--record p --columns rn=Id",
        "line 2, value Id, \"9\": the record has several values",
    );
    assert_eq!(clean(file, "--record p --columns rn=Recipient/Id"), BOTH[..1]);
    refused(
        list("<p rn='1'><dn>33199001201</dn><dn>33199001202</dn></p>"),
        "--record p",
        "several values",
    );
    refused(
        list("<rn>1</rn><dn>33199001201</dn><rn>2</rn><dn>33199001202</dn>"),
        "--record dn",
        "several values",
    );
}

#[test]
fn a_record_takes_no_route_from_its_neighbours() {
    let file =
        list("<g><rn>9</rn></g><g><p dn='33199001201'/><rn>1</rn></g><g><p dn='33199001202'/></g>");
    assert_eq!(warned(file, "--record p", "has no element for its route")[1], "33199001202 none");
    let file = list(
        "<back dn='33199001209' rn='9'/><p dn='33199001201' rn='1'/><p dn='33199001202' rn='2'/>",
    );
    assert_eq!(warned(file, "--record p", "the numbers in \"back\" were passed over"), BOTH);
}

#[test]
fn the_enclosing_element_may_be_the_action() {
    let file = list("<in><p dn='33199001201' rn='1'/></in><out><p dn='33199001202' rn='2'/></out>");
    warned(&file, "--record p", "both \"in\" and \"out\"");
    let rows = clean(file, "--record p --columns action=.. --actions in=set,out=delete");
    assert_eq!(rows, [BOTH[0], "33199001202 deleted"]);
}

#[test]
fn an_element_whose_name_deletes_gets_a_warning() {
    for records in [
        "<Deletes><p dn='33199001201' rn='1'/></Deletes>",
        "<p dn='33199001201' rn='1'><Remove/></p>",
    ] {
        warned(list(records), "--record p", "if it deletes, give --delete");
        assert_eq!(clean(list(records), "--record p --delete"), ["33199001201 deleted"]);
    }
    clean(
        list("<Deletes/><p dn='33199001201' rn='1'><DisconnectDate/><deleted>no</deleted></p>"),
        "--record p",
    );
}

#[test]
fn names_and_values_may_come_after_the_records_that_wait_have_left() {
    let many = "<p dn='33199001201' rn='1'/>".repeat(10_050);
    let rows = clean(
        list(&format!("{many}<p dn='33199001202' action='delete'/><n>10051</n>")),
        "--record p --columns count=n",
    );
    assert_eq!(rows.last().unwrap(), "33199001202 deleted");
    refused(list(&format!("{many}<n>10051</n>")), "--record p --columns count=n", "incomplete");
    refused(
        list(&format!("{many}<action>delete</action>")),
        "--record p",
        "action comes after more than 10000",
    );
}

#[test]
fn a_wrong_flag_is_refused_with_the_names_that_the_file_has() {
    let file = list("<p tel='33199001201' to='1'/><p tel='33199001202' to='2'/>");
    refused(
        &file,
        "",
        "give --record the element that holds one number, range or prefix; the file has \"p\", \"Ports\"",
    );
    refused(&file, "--record q", "no element is called \"q\"");
    refused(&file, "--record p", "the records have \"tel\", \"to\"");
    refused(&file, "--record p --columns number=tel,rn=too", "no value is called \"too\"");
    refused(&file, "--record p --columns number=1", "no positions");
    refused("dn,rn\n", "--record p", "--record is for XML");
    assert_eq!(warned(list("<day>5</day>"), "--record p", "so there are no rows"), [""; 0]);
}

#[test]
fn a_file_that_is_cut_off_malformed_or_past_a_limit_is_refused() {
    let file = list("<p dn='33199001201'><rn>12</rn></p>");
    let options = crate::flags("--record p --skip-bad");
    for length in file.find("<np").unwrap() + 1..file.trim_end().len() {
        assert!(crate::read(&file[..length], &options).is_err(), "{}", &file[..length]);
    }
    for (bad, words) in [
        (list("<p dn='33199001201'></q>"), "line 2"),
        (list("<p><dn>&x;</dn></p>"), "&x;"),
        ("<!DOCTYPE l [<!ENTITY x \"1\">]><l/>".into(), "DTD"),
        (list("<p><p/></p>"), "within another"),
        (list(&"<a>".repeat(100)), "64 deep"),
        (list(&String::from_iter((0..600).map(|nth| format!("<a{nth}/>")))), "500 names"),
        (list(&"1".repeat(2 << 20)), "longer than"),
    ] {
        refused(bad, "--record p", words);
    }
}
