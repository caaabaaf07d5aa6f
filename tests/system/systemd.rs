//! What a card tells systemd.

use crate::support::{NotifySocket, Rig};

#[test]
fn a_card_tells_its_state_and_feeds_the_watchdog() {
    let rig = Rig::empty();
    let mut serve = rig.serve(1, "data");
    let notices = NotifySocket::bind(&rig, serve.arg("--init"), 4);
    let _card = rig.start_until(serve, "is loaded");
    notices.wait_for("STATUS=Card 1101 is IS-NR; leader; no alarm");
    rig.file("in/1.csv", "number,rn\nnone,1\n");
    rig.line("numbers follow in --settle 0").fails(1, "is refused");
    notices.wait_for("STATUS=Card 1101 is IS-NR; leader; UAM 9012");
    rig.cmd(1, "inh-card:loc=1101:force=yes");
    notices.wait_for("STATUS=Card 1101 is OOS-MT-DSBLD; leader; UAM 120, 9012");
    notices.wait_for("WATCHDOG=1");
}
