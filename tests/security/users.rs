//! Named users and their roles.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use enumd_chaos::Api;

use crate::support::{CommandResult, Rig, squeezed, until};
use crate::{NUMBER_PATH, PORT_BODY, assert_problem};

/// Each route under `/api/v1` with the role that it needs. It is written out here, as a check on the card's own list.
const ROUTES: &str = "
    read GET status, read GET explain/{number}, read GET alarms, read GET journal, read POST commands,
    read GET numbers, read GET numbers/{number}, read GET numbers/{number}/coverage, read GET numbers/{number}/history,
    read GET feeds, read GET feeds/{feed}, read GET time, read GET pending, read GET trace, read DELETE trace/{id},
    read GET layers, read GET loads, read GET upgrade, read GET whoami,
    port PUT numbers/{number}, port DELETE numbers/{number}, port POST ports, port POST ports/preview,
    port PUT feeds/{feed}/watch, port DELETE feeds/{feed}/watch, port DELETE pending, port POST undo/{level},
    port POST moves, port POST imports, port POST loads, port POST loads/{load}, port DELETE loads/{load},
    port PUT loads/{load}/chunks/{sequence}, port PUT loads/{load}/timed/{first}, port GET loads/{load}/preview,
    port POST loads/{load}/review, port POST loads/{load}/finish,
    backup GET export, backup GET backup,
    admin POST upgrade/finish, admin GET takeover, admin POST takeover,
    admin GET users, admin POST users, admin DELETE users/{name}";

/// Each route's role and method, and a path that reaches it.
pub(crate) fn routes() -> impl Iterator<Item = (&'static str, &'static str, String)> {
    ROUTES.split(',').map(|route| {
        let [role, method, path] = Vec::from_iter(route.split_whitespace())[..] else {
            panic!("{route}")
        };
        let path = path.replace("{number}", "12025550101").replace(['{', '}'], "");
        (role, method, format!("/api/v1/{path}"))
    })
}

fn as_user(rig: &Rig, token: &str, line: &str) -> CommandResult {
    CommandResult::of(rig.enumd(line).env("ENUMD_TOKEN", token))
}

#[test]
fn every_route_is_tried_with_every_role() {
    let rig = Rig::with_empty_acl(1);
    let description = rig.api(1).get("/api/v1/openapi.json").unwrap().json();
    let mut described = BTreeSet::new();
    for (path, operations) in description["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let role = operation["security"][0]["token"][0].as_str();
            described.extend(role.map(|role| {
                format!("{role} {} {}", method.to_uppercase(), &path["/api/v1/".len()..])
            }));
        }
    }
    assert_eq!(described, ROUTES.split(',').map(squeezed).collect());

    let shared_reader = fs::read_to_string(rig.data(1).join("read.token")).unwrap();
    let named = ["read", "port", "backup", "admin"]
        .map(|role| (role, rig.add_user(&format!("a-{role}"), role)));
    for (role, token) in
        named.into_iter().chain([("read", shared_reader), ("admin", rig.token().into())])
    {
        let api = Api::new(rig.admin(1), token.trim());
        let refusal = if role == "read" { "read_only" } else { "forbidden" };
        for (needed, method, path) in routes() {
            let reply = api.request(method, &path, "").unwrap();
            if [role, "read"].contains(&needed) || role == "admin" {
                assert!(![401, 403].contains(&reply.status), "{role} {method} {path}: {reply:?}");
            } else {
                assert_problem(&reply, 403, refusal, &format!("the role {needed}"));
            }
        }
        for script in [
            "chg-enumopts:ttl=1",
            "rtrv-enumopts\ndlt-enum-suffix:domain=x",
            "aud-data",
            "ack-lost-chg",
            "rept-stat-enum:peakreset=yes",
        ] {
            let reply = api.request("POST", "/api/v1/commands", script).unwrap();
            assert_eq!(reply.status == 403, role != "admin", "{role} {script}: {reply:?}");
        }
    }
}

#[test]
fn the_journal_names_the_user_and_no_one_can_impersonate_one() {
    let rig = Rig::with_empty_acl(1);
    let token = rig.add_user("porting", "port");
    let named =
        |token: &str, claimed| Api::new(rig.admin(1), token).with_header("enumd-user", claimed);
    named(&token, "someone").request("PUT", NUMBER_PATH, PORT_BODY).unwrap().ok().unwrap();
    named(rig.token(), "Porting").request("DELETE", NUMBER_PATH, "").unwrap().ok().unwrap();
    let changes = rig.changes(1, "12025550101");
    let authors = changes.iter().map(|change| change["author"].as_str().unwrap());
    let users = authors.map(|author| author.split('@').next().unwrap());
    assert_eq!(Vec::from_iter(users), ["porting", "(shared)"]);
    assert!(rig.cmd(1, "rtrv-seculog").contains("add user porting, role port"));

    rig.file("ports.csv", "number,rn\n12025550102,12025550190\n");
    as_user(&rig, &token, "numbers import ports.csv").says(0, "1 added");
    as_user(&rig, &token, "cmd dlt-enum-suffix:domain=e164.arpa")
        .fails(1, "this token has the role port");
    rig.line("users add Porting --role admin").fails(1, "exists already");
    rig.line("users add night/shift --role read").fails(2, "a user's name has");
    rig.line("users add noc --role root").fails(2, "read, port, backup or admin");
    rig.line("users remove nobody").fails(1, "there is no user nobody");
    assert_eq!(squeezed(&rig.line("users list").ok()), "NAME ROLE porting port");
}

#[test]
fn a_user_takes_effect_at_once_on_every_card_and_only_a_hash_is_stored() {
    let mut rig = Rig::with_empty_acl(3);
    let status = |rig: &Rig, card, token: &str| {
        Api::new(rig.admin(card), token).get(NUMBER_PATH).unwrap().status
    };
    for round in 0..10 {
        let token = rig.add_user("noc", "read");
        assert_eq!([2, 3].map(|card| status(&rig, card, &token)), [404; 2], "{round}");
        rig.line("users remove noc").says(0, "Removed noc");
        assert_eq!([3, 2, 1].map(|card| status(&rig, card, &token)), [401; 3], "{round}");
    }

    let token = rig.add_user("nightly", "backup");
    as_user(&rig, &token, "backup saved").says(0, "Saved");
    let mut search = Command::new("grep");
    let secret = token.rsplit('_').next().unwrap();
    assert_eq!(CommandResult::of(search.args(["-r", secret]).arg(rig.dir.path())).status, 1);

    // A lone survivor still knows its users, also after a restart.
    rig.settle().unwrap();
    (1..=3).for_each(|card| rig.kill(card));
    rig.start(1).unwrap();
    until("the backup", || as_user(&rig, &token, "backup saved").status == 0);
}

#[test]
fn a_card_that_missed_a_removal_takes_no_change_from_that_user() {
    let mut rig = Rig::with_empty_acl(3);
    let token = rig.add_user("porting", "port");
    rig.settle().unwrap();
    let lagging = if rig.leader() == Some(3) { 2 } else { 3 };
    rig.freeze(lagging);
    rig.line("users remove porting").ok();
    rig.thaw(lagging);
    let reply =
        Api::new(rig.admin(lagging), &token).request("PUT", NUMBER_PATH, PORT_BODY).unwrap();
    assert_eq!(reply.status, 401, "{reply:?}");
}

#[test]
fn a_repeated_request_never_gives_a_token_that_does_not_work() {
    let rig = Rig::with_empty_acl(1);
    let api = rig.api(1).with_header("idempotency-key", "once");
    let add =
        || api.request("POST", "/api/v1/users", r#"{"name": "noc", "role": "read"}"#).unwrap();
    assert_eq!(add().status, 200);
    assert_problem(&add(), 409, "failed", "cannot be shown again");
}
