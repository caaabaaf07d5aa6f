//! The console, in a real Chromium, against real cards.

use std::fs;

use enumd_chaos::Api;

use crate::chromium::Tab;
use crate::namespace::isolated;
use crate::support::Rig;
use crate::traffic::traffic;

/// Runs `body` with the console of card 1 open, and checks what must hold of any visit.
pub(crate) fn visit(cards: usize, body: impl FnOnce(&mut Rig, &mut Tab, &str)) {
    isolated(|| {
        let mut cluster = Rig::closed(cards);
        cluster.api(1).script(include_str!("../../src/commands/demo/sample.cmd")).unwrap();
        let ports = include_str!("../../src/commands/demo/sample.json");
        cluster.api(1).request("POST", "/api/v1/ports", ports).unwrap().ok().unwrap();
        let token = fs::read_to_string(cluster.data(1).join("read.token")).unwrap();
        let (token, origin) = (token.trim(), format!("http://{}/", cluster.admin(1)));
        let mut tab = Tab::open(&origin);
        tab.until("document.activeElement.id === 'token'");

        body(&mut cluster, &mut tab, token);

        let requests = tab.events("Network.requestWillBeSent");
        let urls: Vec<_> = requests.map(|it| it["request"]["url"].as_str().unwrap()).collect();
        assert!(urls.iter().any(|url| url.ends_with("/api/v1/status")), "{urls:?}");
        // Chromium draws the calendar of a date field from a `data:` URL of its own.
        let is_local = |url: &str| url.starts_with(&origin) || url.starts_with("data:image/");
        assert!(urls.iter().all(|url| is_local(url) && !url.contains(token)), "{urls:?}");
        assert_eq!(tab.events("Runtime.exceptionThrown").next(), None);
        let mut log = tab.events("Log.entryAdded").map(|it| &it["entry"]);
        assert_eq!(log.find(|it| it["level"] == "error" && it["source"] != "network"), None);
    });
}

#[test]
#[ignore = "needs chromium and unshare"]
fn the_console_tells_the_truth_as_cards_fail_and_return() {
    visit(3, |cluster, tab, token| {
        let _load = cluster.cards().map(|k| traffic(cluster.dns(k))).collect::<Vec<_>>();
        tab.enter("token", token);
        tab.sees("#system", "UAM 121");
        tab.sees("#figures", "3 of 3");
        tab.sees("#cards tr", "IS-NR in service leader");
        tab.sees("#alarms", "None");
        tab.until("[...cards.rows].every((row) => row.cells[3].innerText > 0 && row.cells[4].innerText === '0')");
        tab.until("[...plot.querySelectorAll('polygon')].filter((it) => it.getBBox().width > 20 && it.getBBox().height > 5).length >= 3");
        tab.look("console-healthy");

        cluster.kill(2);
        cluster.freeze(3);
        tab.sees("#system", "UAM 122");
        tab.sees("#system", "no majority");
        tab.sees("#figures", "1 of 3 Leader none");
        tab.until("!cards.innerText.includes('leader')");
        tab.sees("#cards", "1102 OOS-MT not heard from – – – – 1103 OOS-MT");
        tab.sees("#alarms", "UAM 261 1101");
        tab.sees("#history", "UAM 122 System");
        tab.look("console-alone");
        tab.choose("#to-numbers");
        tab.enter("number", "+1 202 555 0101");
        tab.sees("#explanation", "sip:+12025550101@sip.alpha.example");
        tab.choose("#to-overview");

        cluster.freeze(1);
        tab.sees("#system", "This card is not answering: no reply came");
        tab.until("!document.title.includes('UAM') && document.querySelector('.stale') !== null");
        tab.look("console-frozen");
        cluster.thaw(1);
        cluster.thaw(3);
        tab.sees("#system", "UAM 121");
        tab.sees("#figures", "2 of 3");
        tab.until("document.querySelector('.stale') === null");

        // A card that has restarted has a new history, with nothing of the old one in it.
        let restarted_ms = enumd_sys::now_ms();
        cluster.kill(1);
        tab.sees("#system", "This card is not answering: the card cannot be reached");
        cluster.start(1).unwrap();
        cluster.settle().unwrap();
        tab.sees("#system", "UAM 121");
        tab.until(&format!(
            "import('/console/api.js').then((api) => api.getEvents(0, 1000)).then(({{items}}) =>
                items[0].at_ms > {restarted_ms} &&
                items.map((it) => it.uam ?? it.uim).reverse().join() ===
                [...document.querySelectorAll('#history .badge')].map((it) => it.innerText.slice(4)).join())"
        ));
    });
}

#[test]
#[ignore = "needs chromium and unshare"]
fn the_console_keeps_its_token_to_the_tab_and_shows_text_as_text() {
    visit(1, |cluster, tab, token| {
        tab.look("console-sign-in");
        tab.enter("token", "not the token, nor Latin-1: ☎");
        tab.sees("#refusal", "does not accept this token");
        tab.enter("token", token);
        tab.sees("#system", "UAM 121");
        tab.until("sessionStorage.length === 1 && localStorage.length === 0 && !document.cookie");
        tab.evaluate("window.old = true; location.reload()").unwrap();
        tab.until("!window.old");
        tab.sees("#viewpoint", "as card 1101 sees it");

        tab.choose("#to-numbers");
        tab.enter("number", "+12025550160");
        tab.sees("#explanation", "block 12025550150 to 12025550179, RN 12025550191");
        let markup = "<b id=made>1</b> &amp; #?%";
        tab.enter("number", markup);
        tab.sees("#explanation", &format!("\"{markup}\" is not a number"));
        tab.until("document.getElementById('made') === null");

        let policy = "fetch('/').then((it) => it.headers.get('content-security-policy'))";
        let policy = tab.evaluate(policy).unwrap().to_string();
        assert!(policy.contains("default-src 'none'") && !policy.contains("unsafe"), "{policy}");
        let open = Api::new(cluster.admin(1), "");
        let paths = &open.get("/api/v1/openapi.json").unwrap().json()["paths"];
        assert!(paths["/"]["get"].is_object() && paths["/console/{file}"]["get"].is_object());
        assert_eq!(open.get("/console/package.json").unwrap().json()["code"], "no_route");

        let new_token = enumd_node::new_secret();
        fs::write(cluster.data(1).join("read.token"), &new_token).unwrap();
        tab.sees("#refusal", "does not accept this token");
        tab.enter("token", &new_token);
        tab.sees("#system", "UAM 121");
        tab.evaluate("document.getElementById('sign-out').click()").unwrap();
        tab.sees("#sign-in", "Token");
        tab.until("sessionStorage.length === 0");
    });
}
