//! Numbers, times and retries as people and programs send them.

use serde_json::{Value, json};

use crate::support::{Rig, in_ms, level_in};

fn call(rig: &Rig, key: &str, method: &str, path: &str, body: &str) -> Value {
    let api = rig.api(1).with_header("idempotency-key", key);
    serde_json::from_str(&api.request(method, &format!("/api/v1/{path}"), body).unwrap().body)
        .unwrap()
}

fn codes(warnings: &Value) -> Vec<&str> {
    warnings.as_array().unwrap().iter().map(|warning| warning["code"].as_str().unwrap()).collect()
}

#[test]
fn a_pasted_or_national_number_is_the_same_at_every_door() {
    let rig = Rig::of(1);
    let pasted = "\u{202a}+44\u{a0}(0)7700\u{2011}900001\u{202c}";
    let set = rig.run(1, &["numbers", "set", pasted, "--rn", "+44 7700 900-999"]);
    set.fails(0, "Read as +447700900001 (country code 44).");
    assert!(
        set.out.starts_with("Set 447700900001 at level") && !set.err.contains("warning"),
        "{set:?}"
    );
    for command in ["numbers get", "numbers history", "explain"] {
        for number in ["00447700900001", "07700900001 --country 44"] {
            rig.line(&format!("{command} {number}")).says(0, "447700900999");
        }
    }
    for path in ["numbers/07700900001", "numbers/07700900001/history", "explain/07700900001"] {
        let reply = call(&rig, "", "GET", &format!("{path}?country=44"), "");
        assert!(reply.to_string().contains("447700900999"), "{reply}");
    }
    let server = format!("--server {} --service +pstn:tel", rig.dns(1));
    for number in ["+44(0)7700900001", "00447700900001", "07700900001 --country 44"] {
        rig.line(&format!("lookup {number} {server}")).says(0, "447700900999");
    }
    let later = json!({"country": "44", "at": "2098-01-01T00:00:00Z"}).to_string();
    call(&rig, "", "DELETE", "numbers/7700900001", &later);
    rig.line("numbers pending 07700900001 --country 44").says(0, "447700900001");
    rig.line("numbers cancel 07700900001 --country 44").says(0, "Cancelled 1");
    rig.line("numbers set +49305550100-99 --rn 1").fails(0, "[range-in-cell]");
    let batch =
        json!({"country": "44", "changes": [{"number": "07700 900001", "action": "delete"}]});
    assert_eq!(call(&rig, "", "POST", "ports", &batch.to_string())["deleted"], 1);
    rig.line("numbers set 07700900001 --rn 1").fails(2, "give --country");
}

#[test]
fn a_number_that_fits_no_plan_is_taken_with_a_warning_that_suggests_the_likely_one() {
    let rig = Rig::of(1);
    let doubt = "+2025550101 is too short for +20; did you mean +12025550101? [numbering-plan]";
    rig.line("numbers get 2025550101").fails(1, doubt);
    for command in
        ["set 2025550101 --rn 1", "get 2025550101", "history 2025550101", "delete 2025550101"]
    {
        rig.line(&format!("numbers {command}")).fails(0, doubt);
    }
    rig.line("explain 2025550101").fails(0, doubt);
    rig.line(&format!("lookup 2025550101 --server {}", rig.dns(1))).fails(1, doubt);
    // The system's own countries are tried first.
    rig.port(1, "33612345678", "1");
    rig.port(1, "447400123456", "1");
    let reply = call(&rig, "a", "PUT", "numbers/7400123457", r#"{"rn": "1"}"#);
    assert!(reply["warnings"][0]["text"].as_str().unwrap().ends_with("+447400123457?"), "{reply}");
    let batch = json!({"changes": [{"number": "447400123458"}, {"number": "4407400123459"}]});
    assert_eq!(
        codes(&call(&rig, "b", "POST", "ports", &batch.to_string())["warnings"]),
        ["trunk-zero"]
    );
    assert_eq!(call(&rig, "c", "PUT", "numbers/447400123457", "{}")["warnings"], json!([]));
    rig.line("numbers delete 12025550109 --at 2098-01-01T00:00Z").fails(0, "[no-row]");
}

#[test]
fn where_selections_route_a_routing_number_that_nothing_else_has_is_doubted() {
    let rig = Rig::of(1);
    let is_doubted = |number: u8, rn: &str| {
        rig.try_port(1, &format!("1202555010{number}"), rn).err.contains("[unknown-entity]")
    };
    assert!(!is_doubted(1, "11"));
    rig.cmd(1, "ent-enum-prof:prn=pstn:sparm=pstntel\nent-enum-profsel:entityid=22:prn3=pstn");
    assert_eq!(
        [is_doubted(2, "11"), is_doubted(3, "22"), is_doubted(4, "33")],
        [false, false, true]
    );
    assert_eq!([is_doubted(4, "22"), is_doubted(5, "33")], [false, true]);
}

#[test]
fn a_time_that_has_passed_takes_effect_now_and_says_so() {
    let rig = Rig::of(1);
    let now = in_ms(0);
    rig.file("ports.csv", "dn,rn\n12025550102,2\n");
    for command in ["set 12025550101 --rn 1", "import ports.csv"] {
        let done = rig.line(&format!("numbers {command} --at {now}"));
        done.fails(0, "[time-passed]");
        assert!(
            done.out.contains("takes effect now") && !done.out.contains("Scheduled"),
            "{done:?}"
        );
    }
    rig.wait_for_route(1, "12025550102", "2");
}

#[test]
fn a_retry_is_known_by_its_meaning_and_a_key_with_another_meaning_warns() {
    let rig = Rig::of(1);
    let first = call(&rig, "order", "PUT", "numbers/12025550101", r#"{"rn":"7"}"#);
    let script = call(&rig, "script", "POST", "commands", "ent-enum-prof:prn=a:sparm=pstntel");
    call(&rig, "file", "POST", "imports?country=1&dry_run=true", "dn,rn\n2025550101,6\n");
    let upload = call(&rig, "file", "POST", "imports?name=a&country=1", "dn,rn\n2025550101,6\n");
    assert_eq!(upload["warnings"], json!([]));
    let pair = |one: &str, other: &str| {
        let batch = json!({"changes": [{"number": one, "rn": "5"}, {"number": other, "rn": "5"}]});
        call(&rig, "pair", "POST", "ports", &batch.to_string())
    };
    let first_pair = pair("12025550101", "12025550102");
    rig.port(1, "12025550101", "8");
    assert_eq!(pair("12025550102", "12025550101"), first_pair);
    let batch = r#"{ "changes": [{"rn": "+7", "number": "+1 202 555 0101", "action": "add"}] }"#;
    assert_eq!(call(&rig, "order", "POST", "ports", batch), first);
    assert_eq!(
        call(&rig, "script", "POST", "commands", "# again\nENT-ENUM-PROF:sparm=pstntel,prn=a"),
        script
    );
    let again =
        call(&rig, "file", "POST", "imports?country=1&strict=false", "dn,rn\n2025550101,6\n");
    assert_eq!(again["written"], upload["written"]);
    rig.wait_for_route(1, "12025550101", "8");

    let other = call(&rig, "order", "PUT", "numbers/12025550101", r#"{"rn":"9"}"#);
    assert_eq!((codes(&other["warnings"]), &other["changed"]), (vec!["key-reused"], &json!(1)));
}

#[test]
fn an_undo_that_reverts_nothing_changes_nothing() {
    let rig = Rig::of(1);
    rig.port(1, "12025551000..12025551999", "1");
    let level = level_in(&rig.try_port(1, "12025551500..12025552499", "2").ok());
    rig.line(&format!("numbers undo {level}")).says(0, "Undid level");
    let state = || (rig.line("numbers list").ok(), rig.card_status(1, 1)["level"].clone());
    let once = state();
    let again = rig.line(&format!("numbers undo {level}"));
    again.fails(0, "[nothing-to-undo]");
    again.says(0, "has nothing left to undo. Nothing changed.");
    assert_eq!(state(), once);
}
