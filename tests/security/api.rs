//! The admin API as a whole: its description, its errors, its pages and its journal.

use std::collections::BTreeSet;
use std::fs;

use enumd_chaos::Api;

use crate::support::{CommandResult, Rig};
use crate::{NUMBER_PATH, PORT_BODY, assert_problem};

/// The routes that need no token.
const OPEN_PATHS: [&str; 6] =
    ["/", "/console/{file}", "/livez", "/readyz", "/metrics", "/api/v1/openapi.json"];

/// The API's paths, collected from the string literals in the source of its routes.
fn paths_in_the_source() -> BTreeSet<String> {
    let files = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/node/src/admin/http")).unwrap();
    let source: String = files.flat_map(|file| fs::read_to_string(file.unwrap().path())).collect();
    let quoted = source.split('"').filter(|text| !text.contains(' '));
    quoted.filter(|text| text.starts_with("/api/")).chain(OPEN_PATHS).map(String::from).collect()
}

#[test]
fn every_route_is_described_and_all_but_the_open_ones_need_a_token_on_loopback() {
    let rig = Rig::with_empty_acl(1);
    let [without_token, with_wrong_token] =
        ["", &"x".repeat(32)].map(|token| Api::new(rig.admin(1), token));
    let description = without_token.get("/api/v1/openapi.json").unwrap().json();
    let paths = description["paths"].as_object().unwrap();
    assert_eq!(paths.keys().cloned().collect::<BTreeSet<_>>(), paths_in_the_source());
    for (path, operations) in paths {
        let example = path.replace("{file}", "main.js").replace(['{', '}'], "");
        for (method, operation) in operations.as_object().unwrap() {
            let ask = |api: &Api| api.request(&method.to_uppercase(), &example, "").unwrap();
            assert_eq!(
                operation["security"].is_null(),
                OPEN_PATHS.contains(&path.as_str()),
                "{path}"
            );
            if operation["security"].is_null() {
                assert_eq!(ask(&without_token).status, 200, "{path}");
            } else {
                assert_problem(&ask(&without_token), 401, "unauthorized", "needs a token");
                assert_problem(&ask(&with_wrong_token), 401, "unauthorized", "the token is wrong");
                assert_ne!(ask(&rig.api(1)).json()["code"], "no_route", "{method} {path}");
            }
        }
    }
    for reference in description.to_string().split("\"$ref\":\"#").skip(1) {
        let target = reference.split('"').next().unwrap();
        assert!(description.pointer(target).is_some(), "{target} is not described");
    }
}

#[test]
fn errors_have_one_shape() {
    let rig = Rig::with_empty_acl(1);
    for (method, path, body, status, code, words) in [
        ("GET", "/api/v2/status", "", 404, "no_route", "openapi.json"),
        ("DELETE", "/api/v1/status", "", 405, "no_route", "DELETE /api/v1/status"),
        ("GET", NUMBER_PATH, "", 404, "not_found", "12025550101"),
        ("GET", "/api/v1/numbers/%ff", "", 400, "invalid", "UTF-8"),
        ("PUT", NUMBER_PATH, "{", 400, "invalid", "not the JSON"),
        ("PUT", NUMBER_PATH, r#"{"lrn": "1"}"#, 400, "invalid", "lrn"),
        ("GET", "/api/v1/journal?limit=many", "", 400, "invalid", "limit"),
        ("PUT", "/api/v1/loads/1/chunks/first", "", 400, "invalid", "first"),
        ("POST", "/api/v1/loads/1", "", 409, "load_ended", "run it again"),
        ("POST", "/api/v1/commands", "ent-enum-alc", 400, "rejected", "ent-enum-acl"),
    ] {
        assert_problem(&rig.api(1).request(method, path, body).unwrap(), status, code, words);
    }
}

#[test]
fn the_journal_says_who_changed_what_and_comes_in_pages() {
    let rig = Rig::with_empty_acl(2);
    let mut command = rig.command(2);
    command.env_remove("SUDO_USER").env("USER", "noc").args(["cmd", "chg-enumopts:ttl=5"]);
    CommandResult::of(&mut command).says(0, "level 2");
    rig.api(1).script("chg-enumopts:cngrcode=6").unwrap_err();
    for method in ["PUT", "DELETE", "PUT", "DELETE"] {
        rig.api(1).request(method, NUMBER_PATH, PORT_BODY).unwrap().ok().unwrap();
    }

    let printed = rig.api(1).script("rtrv-seculog").unwrap();
    let lines: Vec<Vec<_>> =
        printed.lines().map(|line| line.split_whitespace().collect()).collect();
    assert_eq!(lines.len(), 7, "{printed}");
    assert!(lines[1].ends_with(&["card", "1102", "joins"]), "{printed}");
    assert!(
        lines[2][2].starts_with("noc@127.") && lines[2][3] == "chg-enumopts:ttl=5",
        "{printed}"
    );
    assert_eq!(lines[3][3..], ["set", "12025550101", "rn", "12025550190"]);
    assert_eq!(lines[6][3..], ["delete", "12025550101"]);
    assert_eq!(rig.api(1).script("rtrv-seculog:num=2").unwrap().lines().count(), 3);

    let page = |query: &str| {
        let page = rig.api(1).get(&format!("/api/v1/journal?{query}")).unwrap().json();
        let levels =
            page["items"].as_array().unwrap().iter().flat_map(|item| item["level"].as_u64());
        (levels.collect::<Vec<_>>(), page["next"].as_u64())
    };
    assert_eq!(page("limit=2"), (vec![1, 2], Some(2)));
    assert_eq!(page("limit=2&after=2"), (vec![3, 4], Some(4)));
    assert_eq!(page("limit=2&after=4"), (vec![5, 6], None));
}
