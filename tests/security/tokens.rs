//! The admin tokens, and where secrets may not appear.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use enumd_chaos::Api;

use crate::support::{CommandResult, Rig};
use crate::{NUMBER_PATH, PORT_BODY, assert_problem};

#[test]
fn the_read_only_token_can_read_but_not_change() {
    let rig = Rig::with_empty_acl(1);
    rig.api(1).request("PUT", NUMBER_PATH, PORT_BODY).unwrap().ok().unwrap();
    let token = fs::read_to_string(rig.data(1).join("read.token")).unwrap();
    let reader = Api::new(rig.admin(1), token.trim());
    assert_eq!(reader.get(NUMBER_PATH).unwrap().json()["rn"], "12025550190");
    assert!(reader.script("rtrv-enum-prof").unwrap().contains("default"));
    for (method, path, body) in [
        ("PUT", NUMBER_PATH, r#"{"rn": "1"}"#),
        ("DELETE", NUMBER_PATH, ""),
        ("POST", "/api/v1/ports", r#"{"changes": [{"number": "12025550102"}]}"#),
        ("DELETE", "/api/v1/pending?level=1", ""),
        ("POST", "/api/v1/undo/1", ""),
        ("POST", "/api/v1/loads", r#"{"description": "a file"}"#),
        ("POST", "/api/v1/commands", "rtrv-enumopts\nchg-enumopts:ttl=1"),
        ("POST", "/api/v1/commands", "init-card:loc=1101"),
        ("POST", "/api/v1/commands", "aud-data"),
        ("POST", "/api/v1/upgrade/finish", ""),
        ("GET", "/api/v1/export", ""),
        ("GET", "/api/v1/backup", ""),
    ] {
        let reply = reader.request(method, path, body).unwrap();
        assert_problem(&reply, 403, "read_only", "use the admin token");
    }
    assert_eq!(reader.status().unwrap()["cards"][0]["level"], 1);
}

#[test]
fn a_token_is_rotated_without_a_restart() {
    let mut rig = Rig::empty();
    // The old token is also in the card's environment, where a named file overrides it.
    let old = rig.token().to_owned();
    let new = "n".repeat(32);
    let file = rig.file("tokens", &old);
    rig.add_with(&["--token-file", file.to_str().unwrap()]).unwrap();
    rig.settle().unwrap();
    let statuses_with = |tokens: &str| {
        fs::write(&file, tokens).unwrap();
        [&old, &new, "short"]
            .map(|token| Api::new(rig.admin(1), token).get("/api/v1/status").unwrap().status)
    };
    assert_eq!(statuses_with(&old), [200, 401, 401]);
    assert_eq!(statuses_with(&format!("{old}\r\n# from today\n{new}\n")), [200, 200, 401]);
    assert_eq!(statuses_with(&format!("{new}\nshort\n")), [401, 200, 401]);
    CommandResult::of(rig.command(1).arg("status").env("ENUMD_TOKEN", &old))
        .says(1, "the token is wrong");
    fs::remove_file(&file).unwrap();
    assert_eq!(Api::new(rig.admin(1), &new).get("/api/v1/status").unwrap().status, 401);
    rig.logs(1, "so its tokens are refused");
}

#[test]
fn a_card_does_not_take_a_clients_token_for_its_own() {
    let rig = Rig::with_empty_acl(1);
    let user_token = rig.add_user("noc", "read");
    let read_token_file = rig.data(1).join("read.token");
    let own_token_file = rig.path("outsider-4/admin.token");
    let mut cards = Vec::new();
    for (nth, file) in
        [(2, read_token_file.clone()), (3, rig.file("noc.token", &user_token)), (4, own_token_file)]
    {
        let mut join = rig.serve(nth, &format!("outsider-{nth}"));
        join.arg(format!("--join={}", rig.peer(1))).env_remove("ENUMD_TOKEN");
        join.env("ENUMD_TOKEN_FILE", &file);
        let card = rig.start_until(join, "is loaded");
        assert!(card.log().contains("ENUMD_TOKEN_FILE has a client's token"), "{}", card.log());
        let role = |file| {
            let api = Api::new(rig.admin(nth), fs::read_to_string(file).unwrap().trim());
            api.get("/api/v1/whoami").unwrap().json()["role"].take()
        };
        assert_eq!(role(rig.path(&format!("outsider-{nth}/admin.token"))), "admin");
        assert_eq!(role(file), if nth == 4 { "admin" } else { "read" });
        cards.push(card);
    }

    let mut join = rig.serve(5, "outsider-5");
    join.arg(format!("--join={}", rig.peer(1))).env_remove("ENUMD_TOKEN");
    join.env("ENUMD_TOKEN_FILE", rig.file("copy", fs::read(read_token_file).unwrap()));
    CommandResult::of(&mut join).says(2, "a read-only token is also given as an admin token");
}

#[test]
fn a_file_of_its_own_in_the_environment_is_still_a_cards_admin_token() {
    let rig = Rig::empty();
    let token = "t".repeat(32);
    let mut serve = rig.serve(1, "outsider-1");
    serve
        .arg("--init")
        .env_remove("ENUMD_TOKEN")
        .env("ENUMD_TOKEN_FILE", rig.file("secrets/admin.token", &token));
    let _card = rig.start_until(serve, "is loaded");
    assert_eq!(
        Api::new(rig.admin(1), &token).get("/api/v1/whoami").unwrap().json()["role"],
        "admin"
    );
    assert!(!rig.path("outsider-1/admin.token").exists());
}

#[test]
fn secrets_stay_in_private_files() {
    let rig = Rig::empty();
    let mut serve = rig.serve(1, "outsider-1");
    serve.arg("--init").env_remove("ENUMD_TOKEN").env_remove("ENUMD_CLUSTER_KEY");
    let card = rig.start_until(serve, "is loaded");
    let data = rig.path("outsider-1");
    let names = ["admin.token", "read.token", "cluster.key"];
    let secrets = names.map(|name| fs::read_to_string(data.join(name)).unwrap().trim().to_owned());
    let api = Api::new(rig.admin(1), &secrets[0]);
    let backup = rig.path("backup");
    api.request("PUT", NUMBER_PATH, PORT_BODY).unwrap().ok().unwrap();
    let mut save = rig.command(1);
    CommandResult::of(save.env("ENUMD_TOKEN", &secrets[0]).arg("backup").arg(&backup))
        .says(0, "Saved");

    let shown = [
        Api::new(rig.admin(1), &secrets[2]).get("/api/v1/status").unwrap().body,
        api.status().unwrap().to_string(),
        api.get("/metrics").unwrap().body,
        api.script("rtrv-seculog\nrtrv-tables\nrept-stat-card\nrept-stat-trbl").unwrap(),
        String::from_utf8_lossy(&fs::read(&backup).unwrap()).into(),
        fs::read_to_string(format!("/proc/{}/cmdline", card.pid())).unwrap(),
        card.log(),
    ];
    for text in shown {
        assert!(secrets.iter().all(|secret| !text.contains(secret)), "{text}");
    }
    for path in names.map(|name| data.join(name)).into_iter().chain([data.clone(), backup]) {
        let mode = fs::metadata(&path).unwrap().permissions().mode();
        assert_eq!(mode & 0o077, 0, "{}", path.display());
    }
}

#[test]
fn check_finds_what_would_keep_a_card_from_starting() {
    let rig = Rig::empty();
    rig.file("short", "secret");
    for (key, status, words) in [
        ("workers = 2", 0, "are valid"),
        ("wokers = 2", 1, "unknown field `wokers`"),
        ("token_file = 'short'", 1, "needs 32 characters"),
        ("cluster_key_file = 'short'", 1, "needs 32 or more"),
        ("read_token_file = 'missing'", 1, "cannot read"),
        ("reports_dir = ''", 1, "reports_dir is empty"),
        ("sensor_file = '~/heat'", 1, "starts with ~"),
        ("admin = '127.0.0.1:7053'", 1, "a port of its own"),
        ("tls_cert = 'short'", 1, "go together"),
        ("tls_cert = 'short'\ntls_key = 'short'\ntls_ca = 'short'", 1, "as PEM"),
    ] {
        let settings = rig.file("settings", format!("data = 'data'\n{key}"));
        CommandResult::of(rig.command(1).arg("check").arg(settings)).says(status, words);
    }
    assert!(!rig.path("data").exists());
}
